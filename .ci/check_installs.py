"""Install a wheel, and the repository by git, into new environments, and run the demo in each.

One more gets the lowest version of every dependency that pyproject.toml allows.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Files that were stored under the highest versions must open under the lowest.
WITH_FLOORS = ["tests/results/test_storage.py", "tests/results/test_plain_values.py"]


def run(*command, folder):
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def floors():
    """Each dependency, pinned to its lowest version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [re.sub(r">=([^,]+).*", r"==\1", each) for each in project["dependencies"]]


def check(python, requirements, folder):
    folder.mkdir()
    run(python, "-m", "venv", "env", folder=folder)
    run(folder / "env/bin/python", "-m", "pip", "install", "--quiet", *requirements, folder=folder)
    printed = run(folder / "env/bin/censura", "demo", folder=folder)
    if "r_hat" not in printed or not any(folder.glob("env/lib/*/site-packages/censura/py.typed")):
        raise SystemExit(f"{requirements} does not work under {python}")
    print("ok:", run(python, "--version", folder=folder).strip(), *requirements, flush=True)


def main(arguments):
    other = run(sys.executable, ".ci/other_python.py", folder=ROOT).strip()
    with tempfile.TemporaryDirectory() as scratch:
        run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, folder=ROOT)
        (wheel,) = map(str, Path(scratch).glob("*.whl"))
        # The oldest wheels were built for the oldest Python.
        oldest = sys.executable if sys.version_info[:2] == (3, 11) else other
        if oldest:
            check(oldest, [f"{wheel}[test]", *floors()], lowest := Path(scratch, "floors"))
            tests = lowest / "env/bin/python", "-m", "pytest", "-q", *WITH_FLOORS
            subprocess.run(tests, cwd=ROOT, check=True)
        else:
            print("No Python 3.11 was found, so the lowest versions were not tried.")
        pythons = [] if "--floors" in arguments else filter(None, (sys.executable, other))
        cases = [(python, each) for python in pythons for each in (wheel, f"git+{ROOT.as_uri()}")]
        for number, (python, source) in enumerate(cases):
            check(python, [source], Path(scratch, str(number)))


if __name__ == "__main__":
    main(sys.argv[1:])
