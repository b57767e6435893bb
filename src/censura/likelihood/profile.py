"""Profile likelihoods of single estimates, and the intervals that they give."""

from typing import Any

import numpy as np

from censura.engines.protocol import Engine
from censura.kernels.arrays import Floats
from censura.likelihood.ascent import ascend
from censura.likelihood.finish import accurate_objective
from censura.likelihood.objective import jacobian, safe_inverse

_MOST_POINTS = 40


class Profile:
    """Traces the profile of one flat estimate outward from the maximum.

    A quadratic penalty pulls the estimate towards a target. Wherever the penalised maximum lands,
    it lies exactly on the profile, and an edge of the parameter's range simply stops it.
    """

    def __init__(self, engine: Engine, free: Floats, information: Floats, index: int) -> None:
        self.engine, self.free, self.index = engine, free, index
        self.inverse = safe_inverse(information)
        # The likelihood is far nearer to quadratic in 1 / nu, which also makes the normal finite.
        self.reciprocal = (
            engine.parameters.labels[index].partition("[")[0] == "nu"
            and engine.family.name != "contaminated_normal"
        )
        self.top = accurate_objective(engine, free)(free)[0]

    def _position(self, free: Floats) -> Any:
        estimate = self.engine.parameters.reported(free)[self.index]
        return -1 / estimate if self.reciprocal else estimate

    def _slope(self, free: Floats) -> Floats:
        return jacobian(self._position, free, 1e-7, self._position(free))

    def _pull(self, free: Floats, target: float, slack: float) -> tuple[Floats, float]:
        likelihood = accurate_objective(self.engine, free)

        def penalised(x: Floats) -> tuple[float, Floats]:
            value, gradient = likelihood(x)
            if not np.isfinite(value):
                return value, gradient
            miss = (self._position(x) - target) / slack
            return value - 0.5 * miss**2, gradient - miss / slack * self._slope(x)

        slope = self._slope(free)
        reach = self.inverse @ slope
        inverse = self.inverse - np.outer(reach, reach) / (slack**2 + slope @ reach)
        moved = ascend(penalised, free, inverse, 1e-5, 100).x
        return moved, float(np.sqrt(2 * max(self.top - likelihood(moved)[0], 0)))

    def side(self, sign: int, depth: float) -> tuple[Floats, Floats]:
        """Positions, and their roots of twice the drop, until `depth` or the range's end."""
        # A nudge frees the search from a turning point, where the estimate has no slope.
        free = self.free + 0.03 * np.sqrt(np.minimum(np.diag(self.inverse), 1))
        spreads = np.linalg.cholesky(self.inverse).T
        centre = float(self._position(self.free))
        step = (
            0.5
            * np.linalg.norm([self._position(self.free + 0.3 * s) - centre for s in spreads])
            / 0.3
        )
        positions, roots = [centre], [0.0]
        while roots[-1] < depth and len(roots) < _MOST_POINTS and step > 0:
            moved, root = self._pull(free, positions[-1] + sign * step, float(0.3 * step))
            advance = sign * (float(self._position(moved)) - positions[-1])
            if advance < 1e-3 * step:
                break
            if root - roots[-1] > 1.0 and advance > 1e-6 * abs(centre):
                step = 0.4 * advance
                continue
            step = advance * np.clip(0.45 / max(root - roots[-1], 1e-9), 0.5, 3.0)
            free = moved
            positions.append(positions[-1] + sign * advance)
            roots.append(max(root, roots[-1] + 1e-12))
        return np.array(positions), np.array(roots)

    def natural(self, positions: Floats) -> Floats:
        return -1 / positions if self.reciprocal else positions

    def curve(self, depth: float) -> tuple[Floats, Floats]:
        """Values of the estimate in rising order, and the drop in log-likelihood at each."""
        (left, left_roots), (right, right_roots) = self.side(-1, depth), self.side(1, depth)
        roots = np.concatenate([left_roots[:0:-1], right_roots])
        return self.natural(np.concatenate([left[:0:-1], right])), roots**2 / 2

    def limit(self, sign: int, depth: float) -> float:
        """Where the root reaches `depth`; else the end of the range, which may be infinite."""
        from scipy.interpolate import PchipInterpolator

        positions, roots = self.side(sign, depth)
        if roots[-1] >= depth:
            return float(self.natural(PchipInterpolator(roots, positions)(depth)))
        endless = len(roots) == _MOST_POINTS or (self.reciprocal and sign > 0)
        return sign * np.inf if endless else float(self.natural(positions[-1]))
