"""The cells in which each subject must keep the limit, cut down to those that can be the first to fail."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.loops.inputs import LOG_LIMIT
from hlba_hpc.inputs.design.model_arrays import Design, Regression

_MOST_COVARIATES = 5  # In more dimensions a hull costs more than it saves.


@dataclass(frozen=True)
class Side:
    """One side of the limit, in as many cells for each subject. A subject with fewer has some repeated."""

    rows: Floats  # (subjects, the quantity's parameters, cells)
    offset: Floats  # (subjects, cells), on the log scale
    increments: bool

    def logs(self, alpha: Floats) -> Floats:
        """Return the quantity's logs (subjects, draws, cells), from (subjects, draws, its parameters)."""
        if self.increments:
            return np.log(np.exp(np.clip(alpha, -LOG_LIMIT, LOG_LIMIT)) @ self.rows)
        return alpha @ self.rows + self.offset[:, None]


def sides(design: Design) -> tuple[Regression, Regression]:
    """Return the upper and the lower quantity of the family's limit."""
    limit = design.family.limit
    assert limit is not None
    return design.quantities[limit.upper], design.quantities[limit.lower]


def can_be_breached(design: Design) -> bool:
    """Tell whether the family has a limit, and some parameters would break it."""
    if design.family.limit is None:
        return False
    upper, lower = sides(design)
    return lower.link != "fixed" or (upper.link != "fixed" and bool(lower.offset.any()))


def binding_cells(design: Design) -> tuple[Side, Side]:
    """Return both sides of a limit that can be breached, in the cells that can be the first to fail."""
    upper, lower = sides(design)
    pair = upper.index.astype(np.int64) * len(lower.rows) + lower.index  # (cells, accumulators)
    order = np.argsort(design.trials.subject, kind="stable")
    kept = []
    for cells in np.split(design.cell[order], np.cumsum(np.bincount(design.trials.subject))[:-1]):
        pairs = np.unique(pair[np.unique(cells)])
        in_upper, in_lower = np.divmod(pairs, len(lower.rows))
        offsets = _log_offset(upper, in_upper) - _log_offset(lower, in_lower)
        points = np.column_stack([upper.rows[in_upper], lower.rows[in_lower], offsets])
        kept.append(pairs[_corners(points)])
    most = max(map(len, kept))
    in_upper, in_lower = np.divmod([np.resize(pairs, most) for pairs in kept], len(lower.rows))
    return _side_in_cells(upper, in_upper), _side_in_cells(lower, in_lower)


def _side_in_cells(quantity: Regression, index: Ints) -> Side:
    rows = np.ascontiguousarray(quantity.rows[index].swapaxes(1, 2), np.float32)  # This doubles the speed.
    return Side(rows, _log_offset(quantity, index).astype(np.float32), quantity.link == "increments")


def _log_offset(quantity: Regression, index: Ints) -> Floats:
    return np.log(quantity.offset[index]) if quantity.link == "fixed" else quantity.offset[index]


def _corners(points: Floats) -> Ints:
    """Find the points where log(upper/lower) can be least: the covariates' corners in each factor cell."""
    is_factor = np.asarray(np.isin(points, (-1, 0, 1)).all(axis=0))
    if is_factor[:-1].all():
        return np.arange(len(points))
    cell = np.unique(np.where(is_factor, points, points != 0), axis=0, return_inverse=True)[1].ravel()
    members = (np.flatnonzero(cell == number) for number in range(cell.max() + 1))
    return np.concatenate([own[_hull_vertices(points[own])] for own in members])


def _hull_vertices(points: Floats) -> Ints:
    axes, lengths, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    axes = axes[:, lengths > 1e-10 * max(lengths[0], 1.0)]
    if axes.shape[1] == 1:
        return np.array([axes.argmin(), axes.argmax()])
    if 1 < axes.shape[1] <= _MOST_COVARIATES:
        from scipy.spatial import ConvexHull, QhullError  # It is slow to import, and seldom needed.

        with suppress(QhullError):
            return ConvexHull(axes).vertices
    return np.arange(len(points))
