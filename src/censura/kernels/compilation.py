"""How kernels are compiled and cached."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_IMPORT = re.compile(r"^from censura\.kernels\.([\w.]+) import", re.MULTILINE)
# Full fastmath would assume away the infinities that mark censored cells.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


@cache
def source_version(module: str) -> str:
    """Return a digest of a kernel module and of every kernel module that it imports."""
    path = Path(__file__).parent.joinpath(*module.removeprefix("censura.kernels.").split("."))
    # A folder is imported for its Python helpers, which compiled code cannot call.
    source = "" if path.is_dir() else path.with_suffix(".py").read_text("utf-8")
    imported = "".join(source_version(name) for name in _KERNEL_IMPORT.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, without the GIL, and cache it on disk."""
    # Numba names a cache file after the function and misses edits to callees in other files.
    function.__qualname__ += "_" + source_version(function.__module__)
    return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a `helper` that LLVM always merges into its caller."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that creates or returns arrays."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


class _CompilationNotice(event.Listener):
    """Explains the one long wait after installing."""

    told = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.startswith("censura.kernels"):
            self.told = True
            print("censura: compiling numerical kernels (once; they are cached)", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
