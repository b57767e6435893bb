"""Hand a density's program to nutpie: as a C function if possible, and else through Python."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from nutpie import compile_pymc
from nutpie.compiled_pyfunc import from_pyfunc

from censura.bayes.interpreter.density import Density
from censura.bayes.interpreter.program import Program
from censura.errors import InputError
from censura.kernels.arrays import Floats
from censura.kernels.program.callback import callbacks, describe

_JITTER = 0.5
Start = Callable[[int], Floats]


def for_nutpie(density: Density, cores: int) -> Any:
    """A compiled model whose one variable, "point", is the unconstrained vector."""
    program, size = density.logp, len(density.start)
    if not np.isfinite(program.gradient(density.start)[0]):
        raise InputError(
            "The posterior density is zero at the starting values. Check that each prior allows "
            "only values that its parameter can take."
        )

    def start(seed: int) -> Floats:
        return density.start + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, size)

    if not program.calls_python:
        # nutpie does not promise to keep the class that this needs.
        with suppress(AttributeError, KeyError, TypeError):
            return as_c_function(program, start, cores)
    return through_python(program, start)


def as_c_function(program: Program, start: Start, cores: int) -> Any:
    """This spares each gradient some 15 microseconds, and the chains their turns at the GIL."""
    kind, size = compile_pymc.CompiledPyMCModel, len(program.input.places)
    spaces = np.repeat(program.work[None], cores, axis=0)
    given = {
        **dict(zip(("compiled_logp_func", "compiled_expand_func"), callbacks(), strict=True)),
        "initial_point_func": start,
        "user_data": describe(program.code, program.index, spaces),
        # This keeps alive the arrays whose addresses are in `user_data`.
        "shared_data": {"code": program.code, "index": program.index, "spaces": spaces},
        "shape_info": (["point"], [slice(size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {},
    }
    compiled = kind(**dict.fromkeys(field.name for field in dataclasses.fields(kind)) | given)
    # Fail now, and not while sampling, if the class has changed.
    compiled._make_model(np.zeros(size))
    return compiled


def through_python(program: Program, start: Start) -> Any:
    size = len(program.input.places)
    return from_pyfunc(
        size,
        lambda: program.twin().gradient,
        lambda *_: lambda x: {"point": x.copy()},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=start,
    )
