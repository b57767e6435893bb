"""The options of `sample`. Each takes effect on the sampler that runs, or is refused.

`pm.sample` drops in silence those that its sampler does not know, and differently in each version.
"""

import inspect
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import pymc as pm

from censura.data.columns import suggestion
from censura.errors import InputError

_STEP_OPTIONS = "target_accept", "max_treedepth"
_NESTED = "nuts", "nuts_sampler_kwargs"
_OF_FIRST_POINTS = {"init", "n_init", "jitter_max_retries"}
_REFUSED = {
    "var_names": "every variable is kept, since predictions need them all",
    "idata_kwargs": "censura writes the groups itself; see log_likelihood=",
}


@dataclass(frozen=True)
class Options:
    """Checked options."""

    sampler: str | None
    """None unless the user chose."""
    nuts: dict[str, Any]
    """For the NUTS step, under PyMC's names."""
    of_pymc: dict[str, Any]
    """Those that only PyMC's own samplers have."""
    cores: int | None = None
    progressbar: Any = False
    keep_warmup: bool = False
    check: bool = True

    @classmethod
    def read(cls, given: dict[str, Any], progress: bool) -> "Options":
        named = inspect.signature(pm.sample).parameters.keys() - {"kwargs", "model"}
        known, rest = sorted(named | {*_STEP_OPTIONS, *_NESTED}), dict(given)
        for name in given.keys() - known:
            advice = suggestion(name, known, "options")
            raise InputError(f"sample() has no option {name!r}. {advice}")
        for name in given.keys() & _REFUSED:
            if rest.pop(name):
                raise InputError(f"sample() cannot take {name}=: {_REFUSED[name]}.")
        if not rest.pop("return_inferencedata", True):
            raise InputError("sample() always returns ArviZ's data. Sample to_pymc() yourself.")
        sampler, cores = rest.pop("nuts_sampler", None), rest.pop("cores", None)
        if sampler not in (None, "nutpie", "pymc"):
            raise InputError(
                f"nuts_sampler={sampler!r} cannot run censura's likelihoods, which have no JAX "
                "form. Choose 'nutpie' or 'pymc'."
            )
        _require_count("cores", cores)
        nuts, shown = _step_options(rest), rest.pop("progressbar", progress)
        shown = False if rest.pop("quiet", False) else shown
        keep_warmup = not rest.pop("discard_tuned_samples", True)
        check = bool(rest.pop("compute_convergence_checks", True))
        rest = {name: value for name, value in rest.items() if value is not None}
        if "n_init" in rest and "advi" not in rest.get("init", ""):
            raise InputError("n_init= counts the steps of ADVI. Give init='advi', or leave it out.")
        if "step" in rest and (clash := sorted(nuts.keys() | (rest.keys() & _OF_FIRST_POINTS))):
            raise InputError(f"{clash[0]}= has no effect with step=. Give it to the step itself.")
        return cls(sampler, nuts, rest, cores, shown, keep_warmup, check)

    def sampler_for(self, model: pm.Model) -> str:
        """nutpie, unless an option or a discrete variable needs PyMC's own samplers."""
        discrete = [variable.name for variable in model.discrete_value_vars]
        if discrete and (unused := sorted(self.of_pymc.keys() & _OF_FIRST_POINTS)):
            raise InputError(f"{unused[0]}= has no effect with the discrete {discrete[0]!r}.")
        needs = [f"the discrete variable {name!r}" for name in discrete]
        needs += [f"{name}=" for name in self.of_pymc]
        if needs and self.sampler == "nutpie":
            raise InputError(f"nutpie cannot take {needs[0]}. Leave out nuts_sampler.")
        return "pymc" if needs else self.sampler or "nutpie"


def _require_count(name: str, number: Any) -> None:
    if number is not None and not (isinstance(number, Integral) and int(number) > 0):
        raise InputError(f"{name}={number!r} must be a whole number, 1 or more.")


def _step_options(options: dict[str, Any]) -> dict[str, Any]:
    """Take the NUTS step's options out of the three places where PyMC lets them stand."""
    pairs = [pair for name in _NESTED for pair in (options.pop(name, None) or {}).items()]
    pairs += [(name, options.pop(name)) for name in _STEP_OPTIONS if name in options]
    nuts: dict[str, Any] = {}
    for name, value in pairs:
        name = "max_treedepth" if name == "maxdepth" else name
        if nuts.setdefault(name, value) is not value:
            raise InputError(f"{name} is given twice. Give it once.")
    _require_count("max_treedepth", nuts.get("max_treedepth"))
    accept = nuts.get("target_accept", 0.5)
    if not (isinstance(accept, Real) and 0 < float(accept) < 1):
        raise InputError(f"target_accept={accept!r} must lie between 0 and 1.")
    return nuts
