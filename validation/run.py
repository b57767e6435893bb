"""Run the named studies, by default all. Their tables go to results/, and to docs/validation.md."""

import re
import sys
from functools import partial
from pathlib import Path

import answers
import fields
import frequentist
import overview
import penalty
import ranks
import skew_scale
import summaries
from overview import RESULTS

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"

# Each gives its table, or its table and a caption.
STUDIES = {name: partial(frequentist.study, name) for name in frequentist.DESIGNS}
STUDIES |= {f"ranks-{name}": partial(ranks.study, name) for name in ranks.INSTANCES}
STUDIES |= {"answers": answers.study}
for module in (summaries, penalty, fields, skew_scale):
    STUDIES |= {name: partial(module.study, name) for name in module.STUDIES}


def show(name, text):
    """Fill the page's place of that name, if it has one."""
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    PAGE.write_text(place.sub(lambda _: f"{text}\n", PAGE.read_text("utf-8"), count=1), "utf-8")


def record(name, result):
    table, caption = result if isinstance(result, tuple) else (result, None)
    text = overview.markdown(table)
    print(name, text, sep="\n", flush=True)
    if caption is None:
        table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.3f")
    else:
        (RESULTS / f"{name}.md").write_text(f"{caption}\n\n{text}\n", "utf-8")
        show(name, f"{caption}\n\n{text}")


def main(names):
    if "ranks" in names:
        names = [name for name in STUDIES if name in names or name.startswith("ranks-")]
    if unknown := set(names) - {*STUDIES, "overview"}:
        sys.exit(f"Unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(STUDIES)}.")
    for name in names or STUDIES:
        if name != "overview":
            record(name, STUDIES[name]())
    show("true model", overview.true_model())
    show("wrong model", overview.wrong_model())


if __name__ == "__main__":
    main(sys.argv[1:])
