"""Install a wheel, and the repository by git, into new environments, and run the demo in each."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command, folder):
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def check(python, source, folder):
    folder.mkdir()
    run(python, "-m", "venv", "env", folder=folder)
    run(folder / "env/bin/python", "-m", "pip", "install", "--quiet", source, folder=folder)
    printed = run(folder / "env/bin/censura", "demo", folder=folder)
    if "r_hat" not in printed or not any(folder.glob("env/lib/*/site-packages/censura/py.typed")):
        raise SystemExit(f"{source} does not work under {python}")
    print("ok:", run(python, "--version", folder=folder).strip(), source, flush=True)


def main():
    other = run(sys.executable, ".ci/other_python.py", folder=ROOT).strip()
    with tempfile.TemporaryDirectory() as scratch:
        run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, folder=ROOT)
        sources = [*map(str, Path(scratch).glob("*.whl")), f"git+{ROOT.as_uri()}"]
        cases = [
            (python, source) for python in (sys.executable, other) if python for source in sources
        ]
        for number, (python, source) in enumerate(cases):
            check(python, source, Path(scratch, str(number)))


if __name__ == "__main__":
    main()
