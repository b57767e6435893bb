"""Plots of a fit's parameters: their paths, their profiles and their posteriors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from censura.errors import InputError
from censura.report.plots import style
from censura.report.plots.style import finish, panels
from censura.results.estimation import critical_value

if TYPE_CHECKING:
    from censura.results.fit import FitResults

Names = str | Sequence[str] | None
_SMALL = 3.1, 2.2


def _chosen(fit: FitResults, params: Names, most: int) -> list[str]:
    """The entries that were named or, of many, the first few of each parameter."""
    if params is not None:
        names = [params] if isinstance(params, str) else params
        return [fit.params.index[fit._position(name)] for name in names]
    ranks = np.concatenate([np.arange(member.size) for member in fit._space.members.values()])
    return list(fit.params.index[np.sort(np.argsort(ranks, kind="stable")[:most])])


def convergence(fit: FitResults, ax: Any = None, params: Names = None) -> Axes:
    """The estimates by iteration, after the log-likelihood if the method computes it."""
    names = ["loglik"] * bool(fit.history["loglik"].notna().any()) + _chosen(fit, params, 11)
    axes = panels(len(names), ax, size=_SMALL)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(fit.history[name], color=style.DETECTED, linewidth=1)
        final = fit.loglik if name == "loglik" else fit.params[name]
        ax.axhline(final, color=style.GUIDE, linewidth=0.8, linestyle="--")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        finish(ax, name, "iteration", "")
    return axes[0]


def profile(fit: FitResults, ax: Any = None, params: Names = None, alpha: float = 0.05) -> Axes:
    """Profile log-likelihoods, with the curves that the Wald intervals assume."""
    names = _chosen(fit, params, 6)
    axes, cut = panels(len(names), ax, size=_SMALL), -(critical_value(alpha) ** 2) / 2
    depths = np.linspace(0, np.sqrt(-4 * cut), 60)
    with np.errstate(all="ignore"):
        wald_limits = np.array([fit._wald_limits(depth) for depth in depths])
    for ax, name in zip(axes, names, strict=True):
        drop = fit.profile(name, alpha / 5) - fit.loglik
        ax.plot(drop, color=style.DETECTED, marker=".", markersize=4, label="profile")
        wald = wald_limits[:, fit._position(name)].T
        ax.plot(
            np.append(wald[0, ::-1], wald[1]),
            -0.5 * np.append(depths[::-1], depths) ** 2,
            color=style.GUIDE,
            linewidth=0.8,
            linestyle=":",
            label="Wald",
        )
        wide = name == "nu" and drop.index[-1] > 20 * drop.index[0]
        ax.axhline(cut, color=style.CENSORED, linewidth=0.8, label=f"{1 - alpha:.0%} interval")
        ax.set(xscale="log" if wide else "linear", xlim=drop.index[[0, -1]], ylim=(2 * cut, 0.2))
        finish(ax, name, "", "log-likelihood less its top", legend=ax is axes[0])
    return axes[0]


def posterior(
    fit: FitResults, ax: Any = None, idata: Any = None, params: Names = None, alpha: float = 0.05
) -> Axes:
    """Each estimate and its Wald interval, over its posterior density."""
    if idata is None:
        raise InputError("This plot needs idata=, the result of the model's sample().")
    names, limits = _chosen(fit, params, 12), fit.conf_int(alpha)
    axes, flat = panels(len(names), ax, size=_SMALL), fit.model._draws(idata).flat()
    for ax, name in zip(axes, names, strict=True):
        draws, estimate = flat[..., fit._position(name)].ravel(), fit.params[name]
        low, high = np.quantile(draws, [0.001, 0.995])
        look = {"color": style.MODEL, "alpha": 0.45, "label": "posterior"}
        heights = ax.hist(draws, np.linspace(low, high, 37), density=True, **look)[0]
        level, room = 0.12 * np.max(heights), 0.6 * (high - low)
        ends = np.clip(limits.loc[name], low - room, high + room)
        ax.plot(ends, [level] * 2, color=style.DETECTED, label=f"ML, {1 - alpha:.0%}")
        shown = np.clip(estimate, low - room, high + room)
        marker = "o" if shown == estimate else ">" if estimate > shown else "<"
        ax.plot(shown, level, marker, color=style.DETECTED)
        for end, limit in zip(ends, limits.loc[name], strict=True):
            if abs(limit - end) > 0:
                # The interval goes on beyond the panel.
                ax.plot(end, level, ">" if limit > end else "<", color=style.DETECTED)
        ax.set_yticks([])
        ax.locator_params("x", nbins=5)
        ax.spines["left"].set_visible(False)
        aside = "" if shown == estimate else f"the ML estimate is {estimate:.3g}"
        finish(ax, name, aside, "", legend=ax is axes[0])
    return axes[0]
