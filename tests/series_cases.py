"""Series to test on, and slow but plain evaluations of their likelihood."""

import numpy as np
from scipy import linalg, signal, stats

from censura.engines.series.law import Series, SeriesLaw


def stationary_law(location, phi, sigma2=1.0, nu=np.inf):
    phi = np.array(phi, dtype=float)
    companion, noise = np.eye(phi.size, k=-1), np.zeros((phi.size, phi.size))
    companion[0], noise[0, 0] = phi, sigma2
    return SeriesLaw(location, phi, sigma2, nu, linalg.solve_discrete_lyapunov(companion, noise))


def simulate(law, rng):
    size = law.location.size + 300
    noise = rng.standard_normal(size) if np.isinf(law.nu) else rng.standard_t(law.nu, size)
    return law.location + signal.lfilter([1], np.r_[1, -law.phi], noise * law.sigma2**0.5)[300:]


def hide(values, pattern, order, conditional=False):
    """One letter a cell: . observed, l left-censored, r right-censored, i interval, m missing."""
    kind = np.array(list(pattern))
    below = np.select([kind == ".", np.isin(kind, ["l", "m"])], [0.0, np.inf], 0.4)
    above = np.select([kind == ".", np.isin(kind, ["r", "m"])], [0.0, np.inf], 0.7)
    return Series(values - below, values + above, order, conditional)


def case(pattern, phi, nu=np.inf, seed=0, conditional=False):
    rng = np.random.default_rng(seed)
    law = stationary_law(rng.normal(size=len(pattern)), phi, 0.7, nu)
    return hide(simulate(law, rng), pattern, len(phi), conditional), law


def complete_loglik(values, law, conditional=False):
    """The log-density of complete series (..., n), by SciPy."""
    errors, order = values - law.location, law.phi.size
    innovations = signal.lfilter(np.r_[1, -law.phi], [1], errors)[..., order:]
    normal = np.isinf(law.nu)
    step = stats.norm(0, law.sigma2**0.5) if normal else stats.t(law.nu, 0, law.sigma2**0.5)
    total = step.logpdf(innovations).sum(axis=-1)
    if conditional:
        return total
    if normal:
        return total + stats.multivariate_normal(cov=law.start_scale).logpdf(errors[..., :order])
    return total + stats.multivariate_t(shape=law.start_scale, df=law.nu).logpdf(
        errors[..., :order]
    )


def tensor_points(series, law, count=60):
    """Every combination of the unobserved cells' nodes, with its log weight times its density."""
    cells = np.flatnonzero(series.unobserved)
    unit, weights = np.polynomial.legendre.leggauss(count)
    axes, log_weights = [], np.zeros(1)
    for cell in cells:
        bounds = np.array([series.lower[cell], series.upper[cell]])
        low, high = np.arctan((bounds - law.location[cell]) / 3)
        angle = low + (high - low) * (unit + 1) / 2
        axes.append(law.location[cell] + 3 * np.tan(angle))
        width = 1.5 * (high - low) * weights / np.cos(angle) ** 2
        log_weights = np.add.outer(log_weights, np.log(width)).ravel()
    values = np.tile(series.lower, (log_weights.size, 1))
    values[:, cells] = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, cells.size)
    return values, log_weights + complete_loglik(values, law, series.conditional)


def ceiling_filter(series, law, top, panel):
    """A dense first-order filter, for a constant location and one right-censoring limit."""
    sd, phi, errors = law.sigma2**0.5, law.phi[0], series.lower - law.location
    step = stats.norm(0, sd) if np.isinf(law.nu) else stats.t(law.nu, 0, sd)
    unit, weights = np.polynomial.legendre.leggauss(8)

    def grid(low, high):
        edges = np.arange(low, high, panel * sd)
        nodes = (edges[:, None] + panel * sd * (unit + 1) / 2).ravel()
        return nodes, np.tile(weights * panel * sd / 2, edges.size)

    limit = errors[series.unobserved].max()
    above, anywhere = grid(limit, limit + top * sd), grid(-top * sd / 4, top * sd)
    within = step.pdf(above[0][:, None] - phi * above[0])
    nodes, mass = errors[:1], np.ones(1)
    total = complete_loglik(series.lower[:1], law._replace(location=law.location[:1]))
    for error, unobserved in zip(errors[1:], series.unobserved[1:], strict=True):
        new, width = (
            (np.array([error]), 1.0) if not unobserved else anywhere if np.isinf(error) else above
        )
        moves = within if new is nodes is above[0] else step.pdf(new[:, None] - phi * nodes)
        nodes, mass = new, moves @ mass * width
        total += np.log(mass.sum())
        mass /= mass.sum()
    return float(total)
