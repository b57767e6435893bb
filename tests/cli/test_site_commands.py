import io
import json
import re
import shutil
import subprocess
from html import escape

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import censura as cs
from censura.cli import main
from censura.report.site import page

SCRIPT = "<script>alert(1)</script>"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def file(tmp_path):
    """In the Water Quality Portal's layout. Lead rises in one well, and zinc is never found."""
    rng, rows = np.random.default_rng(0), []
    for well, rate in ((SCRIPT, 0), ("=1+1", 0.3), ("W3", 0)):
        for year, date in enumerate(pd.date_range("2001-03-01", periods=16, freq="365D")):
            limit = 1 if year < 6 else 0.5
            for name, y in (("Lead", rng.lognormal(rate * year, 0.5)), ("Zinc", 0)):
                result = ("", "Not Detected") if y < limit else (round(y, 3), "")
                rows.append((well, date.date(), name, *result, "ug/l", limit))
    columns = [
        "MonitoringLocationIdentifier",
        "ActivityStartDate",
        "CharacteristicName",
        "ResultMeasureValue",
        "ResultDetectionConditionText",
        "ResultMeasure/MeasureUnitCode",
        "DetectionQuantitationLimitMeasure/MeasureValue",
    ]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "portal.csv", index=False)
    return tmp_path / "portal.csv"


@pytest.mark.parametrize(
    ("arguments", "call", "column"),
    [
        ("trend", lambda d: cs.trend_test(d, None, "date", by="site"), "slope"),
        (
            "limits --kind tolerance --method gamma --coverage 0.9",
            lambda d: cs.upper_limit(d, None, "tolerance", "gamma", by="site", coverage=0.9),
            "limit",
        ),
        ("compare", lambda d: cs.rank_test(d, by="site"), "statistic"),
    ],
)
def test_a_long_file_gives_the_librarys_table_and_a_page(file, tmp_path, arguments, call, column):
    command, *options = arguments.split()
    result = run(command, file, *options, "--by", "site", "--json", "--out", tmp_path / "out")
    expected = call(cs.read_table(file))
    assert result.exit_code == 0
    csv = (tmp_path / "out" / f"{command}.csv").read_text("utf-8")
    for table in (pd.DataFrame(json.loads(result.stdout)), pd.read_csv(io.StringIO(csv))):
        np.testing.assert_allclose(table[column].astype(float), expected[column])
    assert not re.search("(^|,)=1", csv, re.MULTILINE)
    html = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (html.count("<script"), escape(SCRIPT) in html) == (1, True)
    assert html.count('role="img"') == len(expected)
    assert expected["error"].iloc[-1] in html
    assert "<b>zinc:</b>" in html
    assert run(command, file, "--by", "site", "--out", tmp_path / "out").exit_code == 2


def test_the_text_names_its_method_and_every_failure(file):
    result = run("limits", file, "--by", "site")
    assert result.stdout.startswith("95% upper confidence limits of the mean\nKaplan-Meier")
    assert result.stderr.count("None of the 16 values is detected") == 3
    assert run("limits", file, "zinc").exit_code == 2
    assert "robust ROS" in run("describe", file, "lead", "--method", "ros").stdout


def test_a_named_response_finds_the_dates_too(file):
    rows = json.loads(run("trend", file, "log(lead)", "--by", "site", "--json").stdout)
    assert max(row["percent"] for row in rows) == pytest.approx(35, abs=8)


def test_a_trend_needs_its_axis(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,y\n1,<1\n2,2\n3,4\n4,6\n")
    assert "--against" in run("trend", path).stderr
    for arguments in (["--against", "t"], ["y ~ t"]):
        assert json.loads(run("trend", path, *arguments, "--json").stdout)[0]["slope"] == 2


def test_a_large_site_shows_its_strongest_rows(file, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_ROWS", 1)
    run("trend", file, "--by", "site", "--out", tmp_path)
    html = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall('<th scope="row">(.*?)[ <]', html) == ["=1+1", "lead"]
    assert "trend.csv has them all" in html


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_sorts_and_filters_in_a_browser(file, tmp_path):
    run("trend", file, "--by", "site", "--out", tmp_path)
    clicks = """
      const slope = [...document.querySelectorAll("button")].find((b) => b.textContent == "slope");
      slope.click(); slope.click();
      const box = document.querySelector("input");
      box.value = "w3 ZINC"; box.dispatchEvent(new Event("input"));"""
    path = tmp_path / "report.html"
    # The page's own script must pass its policy, so the test's is let in beside it by a nonce.
    html = path.read_text("utf-8").replace("script-src", "script-src 'nonce-test'")
    path.write_text(html.replace("</body>", f'<script nonce="test">{clicks}</script>'), "utf-8")
    options = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'browser'}"]
    shown = subprocess.run(
        ["chromium", *options, "--dump-dom", path.as_uri()], capture_output=True, timeout=120
    ).stdout.decode()
    slopes = re.findall('data-name="slope" data-key="(.*?)"', shown)
    assert slopes == [*sorted(slopes[:3], key=float, reverse=True), "", "", ""]
    assert (shown.count("<tbody>"), shown.count('aria-sort="descending"')) == (1, 1)
