"""Real datasets and reference files, which live beside the checkout and not in it."""

import functools
import os

import pytest

from benchmarks.support import Missing, shared_data

SHARED = shared_data.SHARED


def skipping(read):
    """Without the file that `read` needs, the test skips, or fails in CI."""

    @functools.wraps(read)
    def read_or_skip(*arguments, **options):
        try:
            return read(*arguments, **options)
        except Missing as needed:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {needed}")

    return read_or_skip


shared_path = skipping(shared_data.shared_path)
