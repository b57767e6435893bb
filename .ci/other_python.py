"""Print an interpreter that gets the other major version of PyMC: 5 on Python 3.11, 6 later."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def interpreters(minor: int) -> Iterator[str]:
    """Those of Python 3.`minor` that really run; pyenv's shims may not."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in (shutil.which(f"python3.{minor}"), *pyenv.glob(f"versions/3.{minor}.*/bin/python")):
        check = [str(path), "-c", "import ensurepip"]
        if path and subprocess.run(check, capture_output=True).returncode == 0:
            yield str(path)


def other_python() -> str:
    minors = (12, 13, 14) if sys.version_info[:2] == (3, 11) else (11,)
    return next((path for minor in minors for path in interpreters(minor)), "")


if __name__ == "__main__":
    print(other_python())
