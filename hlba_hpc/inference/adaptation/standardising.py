"""Standardising a subject's draws by their conditionals: each one's group normal, times an approximation."""

from typing import NamedTuple

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import kernel
from hlba_hpc.numerics.vectors import WIDTH, fma, load, store, total, widen


class Standardised(NamedTuple):
    """Draws in the standard coordinates of their conditionals, whose precisions have the roots L."""

    z: Floats  # (parameters, draws): Lᵀ(ψ − the conditional's mean)
    log_determinant: Floats  # log |L| of each draw
    typical_root: Floats  # It is a mean of the L, each column weighted by the conditional's width along it.


class Standardiser:
    """Draws of ψ along the last axis, each with the mean and precision of the group that it came under."""

    def __init__(self, psi: Floats, group_mean: Floats, group_precision: Floats) -> None:
        self._count, self._given = psi.shape[1], tuple(map(_padded, (psi, group_mean, group_precision)))

    def standardised(self, precision: Floats, shift: Floats) -> Standardised:
        """Standardise the draws under the approximation exp(shift·ψ − ψ·precision·ψ/2)."""
        psi, mean, group = self._given
        out = Standardised(np.empty(psi.shape), np.empty(psi.shape[1]), np.zeros(precision.shape))
        root, x, pull, sums = np.zeros((4, tiles.root_length(len(psi))))
        precision, shift = np.ascontiguousarray(precision), np.ascontiguousarray(shift)
        _standardise(psi, mean, group, precision, shift, root, x, pull, sums, out)
        return Standardised(out.z[:, : self._count], out.log_determinant[: self._count], out.typical_root)


def _padded(draws: Floats) -> Floats:
    """Fill the last vector of draws up with the first ones again."""
    count = draws.shape[-1]
    if count % WIDTH:
        draws = draws.take(np.arange(count + -count % WIDTH) % count, axis=-1)
    return np.ascontiguousarray(draws)


@kernel
def _standardise(
    psi: Floats,
    mean: Floats,
    group: Floats,
    precision: Floats,
    shift: Floats,
    root: Floats,
    x: Floats,
    pull: Floats,
    sums: Floats,
    out: Standardised,
) -> None:
    """Write z = Lᵀψ − L⁻¹(Ω·m + shift), for the group's Ω and m. The scratch tiles come as zeros."""
    size, (z, log_root, typical) = len(psi), out
    reciprocals = tiles.column(size, size) + size * WIDTH
    for i in range(0, psi.shape[1], WIDTH):
        tiles.spread(shift, pull)
        for c in range(size):
            own, centre, value = tiles.column(size, c), load(mean[c], i), widen(0.0)
            store(x, c * WIDTH, load(psi[c], i))
            for r in range(c, size):
                entry = load(group[c, r], i)
                store(root, own + r * WIDTH, entry + precision[c, r])
                value = fma(entry, load(mean[r], i), value)
                if r > c:
                    store(pull, r * WIDTH, fma(entry, centre, load(pull, r * WIDTH)))
            store(pull, c * WIDTH, load(pull, c * WIDTH) + value)
        tiles.factor(root, size)
        tiles.solve(root, size, pull)
        store(log_root, i, tiles.log_determinant(root, size))
        for c in range(size):
            store(z[c], i, tiles.whitened(root, size, x, c) - load(pull, c * WIDTH))
            own, place = tiles.column(size, c), reciprocals + c * WIDTH
            store(sums, place, load(sums, place) + load(root, place))
            for r in range(own + c * WIDTH, own + size * WIDTH, WIDTH):
                store(sums, r, fma(load(root, r), load(root, place), load(sums, r)))
    for c in range(size):
        for r in range(c, size):
            entry = total(load(sums, tiles.column(size, c) + r * WIDTH))
            typical[r, c] = entry / total(load(sums, reciprocals + c * WIDTH))
