"""Each part has a flag, which gives the fit that its Python option gives."""

import json

import pytest
from click.testing import CliRunner
from part_cases import PARTS, build, table

from censura.cli import main

FLAGS = ["--weights", "w", "--scale", "z", "--errors", "y=sd", "--drop-missing", "--cluster", "g"]


@pytest.mark.parametrize("many", [[], ["--by", "all", "--jobs", "1"]])
def test_the_flags_give_the_same_fit(many, tmp_path):
    data = table().assign(x=table()["x"].mask(table().index == 5), all="one")
    data.to_csv(file := tmp_path / "table.csv", index=False)
    model = build("Regression", parts=PARTS, data=data, missing="drop")
    arguments = [
        "fit",
        str(file),
        model.formula,
        *FLAGS,
        *many,
        "--json",
        "--out",
        str(tmp_path / "out"),
    ]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    rows = json.loads(result.stdout) if many else json.loads(result.stdout)["parameters"]
    expected = model.fit(cluster="g").bse.dropna().to_dict()
    assert {row["parameter"]: row["se"] for row in rows if row["se"]} == pytest.approx(
        expected, rel=1e-3
    )
