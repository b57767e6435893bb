"""PyMC distributions for users' own models.

All take the location `mu` (..., p) and one of `cov`, `scale` (its synonym) and `chol`, and have
logp, draws and `dims`. Conventions are those of `censura.distributions`: `mu` is not the mean of a
skew law. `points` is the size of the lattice rule for a row with several censored or truncated
cells.
"""

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous

from censura.bayes.compatibility import apply_variable
from censura.bayes.rows.variable import RowVariable
from censura.data.censored import Censored
from censura.distributions import checks
from censura.errors import InputError
from censura.parts.tape import Tensor

_SHAPES = {
    "normal": (),
    "student_t": ("nu",),
    "skew_normal": ("lam",),
    "skew_t": ("lam", "nu"),
    "slash": ("nu",),
    "contaminated_normal": ("nu", "rho"),
    "pearson_vii": ("m", "nu"),
}


def _matrix(name: str, given: dict[str, Any]) -> Tensor:
    given = {key: value for key, value in given.items() if value is not None}
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of cov=, scale= and chol=.")
    ((key, value),) = given.items()
    matrix = pt.as_tensor(value).astype("float64")
    if matrix.ndim < 2:
        raise InputError(f"{key} must be a square matrix, but it has {matrix.ndim} axes.")
    if key != "chol" and isinstance(value, np.ndarray | list) and matrix.ndim == 2:
        checks.scale_matrix(key, value)
    return matrix @ matrix.mT if key == "chol" else matrix


def _cells(name: str, value: Any, scale: Tensor) -> Tensor:
    """One entry a coordinate; a single number stands for all."""
    cells, dim = pt.atleast_1d(pt.as_tensor(value).astype("float64")), scale.type.shape[-1]
    if dim is not None and cells.type.shape[-1] not in (None, 1, dim):
        raise InputError(
            f"{name} has {cells.type.shape[-1]} entries, but the scale is {dim} x {dim}."
        )
    return cells + pt.zeros(scale.shape[-1] if dim is None else dim)


class _Row(Continuous):
    family: ClassVar[str]
    limited: ClassVar[bool] = False
    truncated: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # PyMC's metaclass clears these two in every class that does not set them itself.
        cls.rv_type, cls.rv_op = RowVariable, cls._variable

    @classmethod
    def _variable(cls, points: int, *parameters: Any, **options: Any) -> Tensor:
        return apply_variable(
            RowVariable(cls.family, cls.truncated, points), *parameters, **options
        )

    @classmethod
    def dist(
        cls,
        mu: Any = 0.0,
        cov: Any = None,
        *,
        scale: Any = None,
        chol: Any = None,
        lower: Any = None,
        upper: Any = None,
        points: int | None = None,
        _bounds: tuple[Any, Any] = (-np.inf, np.inf),
        **options: Any,
    ) -> Tensor:
        wanted = _SHAPES[cls.family]
        found = {name: options.pop(name) for name in ("lam", "nu", "m", "rho") if name in options}
        if found.keys() != set(wanted):
            raise InputError(f"{cls.__name__} takes the shape parameters {list(wanted)}, by name.")
        if not cls.limited and (lower is not None or upper is not None):
            raise InputError(f"{cls.__name__} has no limits. Use its censored or truncated form.")
        matrix = _matrix(cls.__name__, {"cov": cov, "scale": scale, "chol": chol})
        limits = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if not any(hasattr(end, "owner") for end in limits) and np.any(np.greater_equal(*limits)):
            raise InputError("The box is empty: each lower limit must be below its upper one.")
        named = {"mu": mu, "lam": found.get("lam", 0.0), "lower": limits[0], "upper": limits[1]}
        named |= dict(zip(("least", "most"), _bounds, strict=True))
        mu, lam, *ends = (_cells(name, value, matrix) for name, value in named.items())
        numbers = found.get("nu", np.inf), found.get("m", found.get("rho", 0.0))
        nu, extra = (pt.as_tensor(number).astype("float64") for number in numbers)
        # A normalising constant is shared by every row, which multiplies its error.
        points = checks.count("points", points or (4096 if cls.truncated else 512), least=1)
        return super().dist([points, mu, matrix, lam, nu, extra, *ends], **options)


class _Censored(_Row):
    limited = True

    def __new__(cls, name: str, *arguments: Any, observed: Any = None, **options: Any) -> Tensor:
        if isinstance(observed, Censored):
            if "lower" in options or "upper" in options:
                raise InputError(
                    "Censored values carry their own limits. Leave out lower and upper."
                )
            options["_bounds"], observed = (observed.lower, observed.upper), observed.filled()
        if observed is not None and not hasattr(observed, "owner"):
            # PyMC would make a free variable of a NaN in an array, with no density past a limit.
            cells: Any = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
            observed = pt.constant(cells) if np.isnan(cells).any() else observed
        return super().__new__(cls, name, *arguments, observed=observed, **options)


class _Truncated(_Row):
    limited = truncated = True


class MvSkewNormal(_Row):
    """The multivariate skew-normal, with the skewness `lam`."""

    family = "skew_normal"


class MvSkewT(_Row):
    """The multivariate skew-t, with `lam` and `nu`."""

    family = "skew_t"


class CensoredMvNormal(_Censored):
    """A multivariate normal whose cells may be censored or missing.

    Pass a `censura.Censored` as `observed`; draws are then uncensored. Or, as with `pm.Censored`,
    give `lower` and `upper`: a value at or beyond a limit is censored, and draws are clipped.
    A NaN is a missing cell, and is integrated out.
    """

    family = "normal"


class CensoredMvStudentT(_Censored):
    """As `CensoredMvNormal`, with `nu`."""

    family = "student_t"


class CensoredMvSkewNormal(_Censored):
    """As `CensoredMvNormal`, with `lam`."""

    family = "skew_normal"


class CensoredMvSkewT(_Censored):
    """As `CensoredMvNormal`, with `lam` and `nu`."""

    family = "skew_t"


class CensoredMvSlash(_Censored):
    """As `CensoredMvNormal`, with a precision that is Beta(`nu`, 1)."""

    family = "slash"


class CensoredMvContaminatedNormal(_Censored):
    """As `CensoredMvNormal`, with a share `nu` of outliers whose relative precision is `rho`."""

    family = "contaminated_normal"


class TruncatedMvNormal(_Truncated):
    """A multivariate normal truncated to the box from `lower` to `upper`, as likelihood or prior.

    The normalising constant has gradients in every parameter, the limits included.
    """

    family = "normal"


class TruncatedMvStudentT(_Truncated):
    """As `TruncatedMvNormal`, with `nu`."""

    family = "student_t"


class TruncatedMvSkewNormal(_Truncated):
    """As `TruncatedMvNormal`, with `lam`."""

    family = "skew_normal"


class TruncatedMvSkewT(_Truncated):
    """As `TruncatedMvNormal`, with `lam` and `nu`."""

    family = "skew_t"


class TruncatedMvSlash(_Truncated):
    """As `TruncatedMvNormal`, with a precision that is Beta(`nu`, 1)."""

    family = "slash"


class TruncatedMvContaminatedNormal(_Truncated):
    """As `TruncatedMvNormal`, with a share `nu` of outliers whose relative precision is `rho`."""

    family = "contaminated_normal"


class TruncatedMvPearsonVII(_Truncated):
    """As `TruncatedMvNormal`, with the generator ``(1 + t / nu) ** -m``."""

    family = "pearson_vii"
