"""Derive the rational approximations in `kernels.special.gaussian`, and print their errors."""

import mpmath as mp

mp.mp.dps = 200


def fit_rational(xs, ys, top, bottom):
    """Least relative error by reweighted linear least squares; highest power first."""
    denominators = [(1 + x / 3) ** bottom for x in xs]
    for _ in range(5):
        rows = [
            [x**k / (y * q) for k in range(top + 1)] + [-(x**k) / q for k in range(1, bottom + 1)]
            for x, y, q in zip(xs, ys, denominators, strict=True)
        ]
        norms = [mp.norm(column) for column in zip(*rows, strict=True)]
        scaled = mp.matrix([[v / n for v, n in zip(row, norms, strict=True)] for row in rows])
        solution = mp.lu_solve(scaled, mp.matrix([1 / q for q in denominators]))
        solution = [v / n for v, n in zip(solution, norms, strict=True)]
        above, below = solution[: top + 1][::-1], [*solution[top + 1 :][::-1], mp.mpf(1)]
        denominators = [mp.polyval(below, x) for x in xs]
    errors = [
        abs(mp.polyval(above, x) / (q * y) - 1)
        for x, y, q in zip(xs, ys, denominators, strict=True)
    ]
    print("numerator", tuple(map(float, above)))
    print("denominator", tuple(map(float, below)))
    print("largest relative error", float(max(errors)))


def quantile_ratio(root):
    """Phi^-1(p) / (2p - 1), where root = sqrt(4 - log(4p(1 - p))) - 2."""
    spread = mp.sqrt(1 - mp.exp(4 - (root + 2) ** 2))
    return mp.sqrt(2) * mp.erfinv(spread) / spread


if __name__ == "__main__":
    nodes = [(1 - mp.cos(mp.pi * (k + 0.5) / 90)) / 2 for k in range(90)]
    points = [3 * node / (1 - node) for node in nodes]
    fit_rational(points, [mp.ncdf(-x) * mp.exp(x * x / 2) for x in points], 8, 9)
    roots = [node * (mp.sqrt(44) - 2) for node in nodes]
    fit_rational(roots, [quantile_ratio(root) for root in roots], 11, 10)
