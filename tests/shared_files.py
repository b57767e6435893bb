"""Real datasets and reference files, which live beside the checkout and not in it."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("CENSURA_SHARED", Path(__file__).parents[2] / "shared"))


def shared_path(relative):
    """The path of a shared file. Without it the test skips, or fails in CI."""
    path = SHARED / relative
    if not path.exists():
        reason = f"needs {relative} in the folder that CENSURA_SHARED names (default ../shared)"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path
