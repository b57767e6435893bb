"""Run the named studies, by default all, and write their tables into docs/validation.md."""

import re
import sys
from pathlib import Path

import answers
import frequentist
import penalty
import ranks
import summaries
from designs import DESIGNS

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"


def main(names):
    for name in names or [*DESIGNS, "ranks", "answers", *summaries.STUDIES, *penalty.STUDIES]:
        if name == "ranks":
            table, words = ranks.study()
        elif name == "answers":
            table, words = answers.study()
        elif name in penalty.STUDIES:
            table, words = penalty.study(name)
        elif name in summaries.STUDIES:
            table, words = summaries.study(name)
        else:
            table, words = frequentist.study(name)
        text = f"{words}\n\n{table.to_markdown(index=False, floatfmt='.3f')}"
        print(name, text, sep="\n", flush=True)
        place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        PAGE.write_text(place.sub(f"{text}\n", PAGE.read_text("utf-8"), count=1), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
