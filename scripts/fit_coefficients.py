"""Fit the approximations in the LBA kernel, and write hlba_hpc/numerics/coefficients.py.

Run it from the top of the checkout: python scripts/fit_coefficients.py
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60


def polynomial(function: Callable[[mp.mpf], mp.mpf], low: mp.mpf, high: mp.mpf, terms: int) -> list[mp.mpf]:
    """The interpolant at Chebyshev's extrema. It is exact at both ends, so repeated pieces join up."""
    xs = [low + (high - low) * (1 - mp.cos(mp.pi * i / (terms - 1))) / 2 for i in range(terms)]
    powers = mp.matrix([[x**k for k in range(terms)] for x in xs])
    return list(mp.lu_solve(powers, mp.matrix([function(x) for x in xs])))


def hazard_excess(x: mp.mpf) -> mp.mpf:
    """φ(x)/Φ(−x) − x, which falls from √(2/π) towards 1/x."""
    return mp.npdf(x) / mp.ncdf(-x) - x


def rational(degree: int) -> tuple[list[mp.mpf], list[mp.mpf]]:
    """P/Q for `hazard_excess` on [0, ∞), exact at both ends, by reweighted linear least squares."""
    grid = [(1 - mp.cos(mp.pi * (i + 0.5) / 200)) / 2 for i in range(200)]
    xs = [4 * u / (1 - u) for u in grid]
    ys = [hazard_excess(x) for x in xs]
    first = hazard_excess(mp.mpf(0))
    q = [mp.binomial(degree + 1, k) / mp.mpf(3) ** k for k in range(degree + 2)]
    for _ in range(8):
        rows, sides = [], []
        for x, y in zip(xs, ys, strict=True):
            weight = 1 / (y * mp.polyval(q[::-1], x))
            row = [x**k for k in range(1, degree)] + [x**degree * (1 - y * x)]  # P and Q lead alike
            rows.append([weight * r for r in row + [-y * x**k for k in range(1, degree + 1)]])
            sides.append(weight * (y - first))
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(sides))[0])
        p = [first, *solution[:degree]]
        q = [mp.mpf(1), *solution[degree:], p[-1]]
    return [c / p[-1] for c in p[:-1]], [c / p[-1] for c in q[:-1]]


def assignment(name: str, comment: str, values: Sequence[mp.mpf]) -> str:
    return f"\n# {comment}\n{name} = (\n" + "".join(f"    {float(v)!r},\n" for v in values) + ")\n"


def main() -> None:
    half = mp.mpf(1) / 2
    exp = polynomial(lambda r: 2**r, -half, half, 11)
    log = polynomial(lambda u: 2 * mp.hyp2f1(half, 1, 3 * half, u), 0, (3 - mp.sqrt(8)) ** 2, 5)
    p, q = rational(7)
    Path("hlba_hpc/numerics/coefficients.py").write_text(
        '"""scripts/fit_coefficients.py writes these polynomials, with the lowest power first."""\n'
        + assignment("EXP2", "2^r for |r| ≤ ½", exp)
        + assignment("LOG", "log(m)/s as a function of s², with s = (m − 1)/(m + 1) and √½ ≤ m < √2", log)
        + assignment("EXCESS_TOP", "φ(x)/Φ(−x) − x for x ≥ 0: the numerator, but for its leading 1", p)
        + assignment("EXCESS_BOTTOM", "φ(x)/Φ(−x) − x for x ≥ 0: the denominator, but for its leading 1", q),
        encoding="utf-8",
    )


if __name__ == "__main__":
    main()
