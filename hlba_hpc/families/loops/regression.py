"""Turn values of a subject's α into the family's quantities, at a batch of points."""

import math

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.loops.buffers import BATCH, copy
from hlba_hpc.families.loops.inputs import INCREMENTS, LOG, LOG_LIMIT, LOGIT, TABLED, Rows
from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.vector_maths import at_least, at_most, exp
from hlba_hpc.numerics.vectors import WIDTH, Vector, fma, load, store, widen


@inlined
def load_items(alpha: Floats, subject: int, first: int, items: int, own: Floats) -> None:
    """Copy `items` values of a subject's α into `own`, from `first` on, counted over all layers.

    The last is repeated to fill its vector, so that no idle point takes the kernel's slow path.
    """
    size, particles = alpha.shape[2:]
    for layer in range(first // particles, (first + items - 1) // particles + 1):
        low, high = max(first, layer * particles), min(first + items, (layer + 1) * particles)
        for d in range(size):
            source, target = alpha[layer, subject, d, low - layer * particles :], own[d, low - first :]
            if high - low == WIDTH:
                store(target, 0, load(source, 0))
            else:
                copy(source, target, high - low)
    for i in range(items, items + -items % WIDTH):
        for d in range(size):
            own[d, i] = own[d, items - 1]


@inlined
def fill_race(
    rows: Rows, wanted: Ints, held: Ints, own: Floats, table: Floats, start: int, width: int, race: Floats
) -> int:
    """Put the `wanted` rows' values into `race` from point `start` on, and return a bit for each change.

    `wanted` names rows as `Segments` do. `held` names those that are in place already, and is updated.
    """
    changed = 0
    for k in range(len(race)):
        for p in range(wanted.shape[1]):
            row, place = wanted[k, p], p * BATCH + start
            if held[k, p] == row:
                continue
            held[k, p], changed = row, changed | 1 << p
            if row <= TABLED:
                tiles.copy(table[TABLED - row], race[k, place:], width // WIDTH)
            elif k and wanted[k - 1, p] == row:
                tiles.copy(race[k - 1, place:], race[k, place:], width // WIDTH)
            else:
                fill(rows, row, own, width, race[k, place:])
    return changed


@inlined
def _bounded_exp(x: Vector) -> Vector:
    return exp(at_most(at_least(x, -LOG_LIMIT), LOG_LIMIT))


@inlined
def _inverse_link(link: int, x: Vector) -> Vector:
    if link in (LOG, LOGIT):
        x = _bounded_exp(x)
    return x / (1.0 + x) if link == LOGIT else x


@inlined
def fill(rows: Rows, row: int, alpha: Floats, width: int, out: Floats) -> None:
    """Fill `out` with one design row's value on its natural scale, for whole vectors of items."""
    link, mirror, first = rows.link[row], rows.mirror[row], rows.start[row]
    if link <= LOG and rows.start[row + 1] == first + 2 and rows.rate[row] < 0 and math.isnan(mirror):
        # Under a covariate each trial has an intercept and a slope, so these take just one pass.
        one, other, offset = alpha[rows.column[first]], alpha[rows.column[first + 1]], rows.offset[row]
        weight, slope = rows.value[first], rows.value[first + 1]
        for i in range(0, width, WIDTH):
            x = fma(slope, load(other, i), fma(weight, load(one, i), widen(offset)))
            store(out, i, _bounded_exp(x) if link == LOG else x)
        return
    for i in range(0, width, WIDTH):
        store(out, i, rows.offset[row])
    for entry in range(first, rows.initial[row]):
        own, value = alpha[rows.column[entry]], rows.value[entry]
        for i in range(0, width, WIDTH):
            x = load(own, i)
            store(out, i, fma(value, _bounded_exp(x) if link == INCREMENTS else x, load(out, i)))
    if rows.rate[row] >= 0:
        _follow_curve(rows, row, alpha, width, out)
    elif link in (LOG, LOGIT):
        for i in range(0, width, WIDTH):
            store(out, i, _inverse_link(link, load(out, i)))
    if not math.isnan(mirror):
        for i in range(0, width, WIDTH):
            store(out, i, mirror - load(out, i))


@subroutine
def _follow_curve(rows: Rows, row: int, alpha: Floats, width: int, out: Floats) -> None:
    """Replace the asymptote in `out`, on the sampling scale, by the value of the row's curve."""
    link = rows.link[row]
    for i in range(0, width, WIDTH):
        change = widen(0.0)
        for entry in range(rows.initial[row], rows.start[row + 1]):
            change = fma(rows.value[entry], load(alpha[rows.column[entry]], i), change)
        left = exp(-rows.clock[row] * _bounded_exp(load(alpha[rows.rate[row]], i)))
        asymptote, initial = _inverse_link(link, load(out, i)), _inverse_link(link, load(out, i) + change)
        store(out, i, fma(left, initial, at_least(1.0 - left, 0.0) * asymptote))


def row_values(rows: Rows, wanted: Ints, alpha: Floats) -> Floats:
    """Return the wanted rows' values as (rows, items), from α as (parameters, items)."""
    items = alpha.shape[1]
    padded = np.zeros((len(alpha), items + -items % WIDTH))
    padded[:, :items] = alpha
    out = np.empty((len(wanted), padded.shape[1]))
    _fill_rows(rows, wanted, padded, out)
    return out[:, :items]


@kernel
def _fill_rows(rows: Rows, wanted: Ints, alpha: Floats, out: Floats) -> None:
    for k in range(len(wanted)):
        fill(rows, wanted[k], alpha, alpha.shape[1], out[k])
