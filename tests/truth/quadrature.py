"""The log evidence by brute force, for one free parameter per subject, or two uncorrelated ones.

Each subject's likelihood is tabulated on cells of α. The group distribution gives each cell a probability,
which stays sound however small σ is. The coefficients and log σ are then integrated on a product grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr

from tests.truth.likelihood import log_likelihood

NEGLIGIBLE = 30  # nats below a subject's best likelihood


class Integrated(NamedTuple):
    value: float
    se: float  # the distance from the same sum on grids two thirds as fine
    mean: np.ndarray  # the posterior mean and SD of each coefficient
    sd: np.ndarray


def suits_quadrature(design):
    return len(set(design.group.block)) == len(design.parameters) <= 2


def quadrature_evidence(design):
    assert suits_quadrature(design)
    group, size = design.group, len(design.parameters)
    box = _box(design)
    cells = 600 if size == 1 else 180
    coarse, fine = _tabulate(design, box, cells * 2 // 3), _tabulate(design, box, cells)
    places = []  # per parameter, the centres and widths of its coefficients and then log σ
    for d, (low, high) in enumerate(box):
        effects = np.count_nonzero(group.parameter == d) - 1
        width = (high - low) / 8
        places.append(([(low + high) / 2, *[0] * effects, np.log(width)], [width] * (effects + 1) + [1]))
    for _ in range(3):
        rough, places = _integrate(group, *coarse, places, nodes=25)
    value, places = _integrate(group, *fine, places, nodes=37)
    moments = np.empty((2, len(group.names)))
    for d, place in enumerate(places):
        moments[:, group.parameter == d] = np.array(place)[:, :-1]
    return Integrated(value, abs(value - rough), *moments)


def _tabulate(design, box, cells):
    axes = [np.linspace(low, high, cells) for low, high in box]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return axes, [log_likelihood(design, j, points) for j in range(len(design.trials.subjects))]


def _box(design):
    """Per parameter, the range outside which each likelihood is negligible, or flat."""
    box = [(mean - 8, mean + 8) for mean in design.group.prior_mean[: len(design.parameters)]]
    for _ in range(3):
        axes, tables = _tabulate(design, box, 60)
        matters = np.argwhere(np.any([table > table.max() - NEGLIGIBLE for table in tables], axis=0))
        ends = np.clip([matters.min(axis=0) - 2, matters.max(axis=0) + 2], 0, 59)
        box = [axis[pair] for axis, pair in zip(axes, ends.T, strict=True)]
    return box


def _nodes(group, d, centres, widths, nodes):
    """Parameter d's points (coefficients, then log σ), with the log of prior density times volume."""
    u = np.linspace(-3.6, 3.6, nodes)  # sinh spacing is fine at the centre and reaches 18 widths out
    grid = np.stack(np.meshgrid(*[u] * len(centres)), axis=-1).reshape(-1, len(centres))
    points = centres + widths * np.sinh(grid)
    own = group.parameter == d
    log_weight = np.log(widths * np.cosh(grid) * (u[1] - u[0])).sum(axis=1)
    log_weight += stats.norm.logpdf(points[:, :-1], group.prior_mean[own], group.prior_sd[own]).sum(axis=1)
    half_t = np.log(2) + stats.t.logpdf(np.exp(points[:, -1]), group.nu, scale=group.scale[d])
    return points, log_weight + half_t + points[:, -1]


def _cell_probabilities(axis, points, predictors):
    edges = np.r_[-np.inf, (axis[1:] + axis[:-1]) / 2, np.inf]
    variance = np.exp(2 * points[:, -1:])
    variance = np.maximum(variance - (axis[1] - axis[0]) ** 2 / 12, variance / 4)  # Sheppard's correction
    return np.diff(ndtr((edges - (points[:, :-1] @ predictors)[:, None]) / np.sqrt(variance)))


def _integrate(group, axes, tables, places, nodes):
    """The log evidence, and the posterior means and SDs at which to place the next grid."""
    points, log_weights = zip(
        *[_nodes(group, d, *place, nodes) for d, place in enumerate(places)], strict=True
    )
    total = log_weights[0] if len(axes) == 1 else np.add.outer(*log_weights)
    rows, kind = np.unique(group.predictors, axis=0, return_inverse=True)
    for k, row in enumerate(rows):
        first, *second = (
            _cell_probabilities(axis, points[d], row[group.parameter == d]) for d, axis in enumerate(axes)
        )
        for j in np.flatnonzero(kind == k):
            marginal = first @ np.exp(np.maximum(tables[j] - tables[j].max(), -200))
            marginal = marginal @ second[0].T if second else marginal
            total = total + np.log(np.maximum(marginal, 1e-300)) + tables[j].max()
    value = logsumexp(total)
    posterior = np.exp(total - value)
    margins = [posterior] if len(axes) == 1 else [posterior.sum(axis=1), posterior.sum(axis=0)]
    following = []
    for margin, at, (_, widths) in zip(margins, points, places, strict=True):
        mean = margin @ at
        following.append((mean, np.maximum(np.sqrt(margin @ (at - mean) ** 2), np.divide(widths, 4))))
    return float(value), following
