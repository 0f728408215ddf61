"""Figures of the model comparison."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.evidence.pooling import NAMES
from hlba_hpc.results.analysis.comparison import Comparison
from hlba_hpc.results.analysis.estimator_roles import INDEPENDENT, OF_NO_USE, is_of_no_use
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, ORANGE
from hlba_hpc.results.figures.chart import Chart
from hlba_hpc.results.figures.marks import (
    DOTTED,
    GREY,
    PALE,
    WHITE,
    Label,
    Mark,
    Points,
    boxes,
    level,
    spans,
    upright,
)

MOST_RANKED = 12  # models in the first table and figure
_DIRECTIONS = {"smc": "forward SMC (errs low)", "reverse": "reverse SMC (errs high)"}


def plot_bayes_factors(comparison: Comparison) -> Chart:
    rows = comparison.rows[:MOST_RANKED]
    names = [row.model for row in rows]
    factors = np.array([row.log_bayes_factor for row in rows])
    errors = np.nan_to_num([2 * row.log_bayes_factor_se for row in rows], posinf=0)
    panel, y = canvas.rows_panel(names, "log Bayes factor against the best", least=0.3), np.arange(len(rows))
    panel.add(boxes(factors, 0, y - 0.3, y + 0.3, BLUE), spans(y, factors - errors, factors + errors))
    for row, (factor, error) in enumerate(zip(factors, errors, strict=True)):
        panel.add(
            Label(factor - error, row, text=f"{factor:z.1f}" if row else "best", align="right", shift=-4)
        )
    panel.x.low, panel.x.high = 1.4 * min((factors - errors).min(), -1), 0
    return Chart([panel])


def plot_evidence(model: str, posteriors: Sequence[Posterior]) -> Chart:
    """Every replicate of every estimator, for a model whose fits have at least one."""
    rows: dict[str, list[Estimate]] = {}
    outside = set()  # the rows whose failed runs can be wild
    for posterior in posteriors:
        prefix = f"{SAMPLER_NAMES[posterior.sampler]}: " if len(posteriors) > 1 else ""
        runs = [result.outcome.evidence for result in posterior.results]
        names = NAMES | _DIRECTIONS if any("reverse" in run for run in runs) else NAMES
        for name, label in names.items():
            if own := [run[name] for run in runs if name in run]:
                rows[prefix + label] = [] if is_of_no_use(posterior, name) else own
                if name in INDEPENDENT and posterior.evidence and name != posterior.evidence.method:
                    outside.add(prefix + label)
    most = max(len(estimates) for estimates in rows.values())
    panel = canvas.rows_panel(rows, "log evidence", model, min(max(0.09 * most, 0.25), 0.6))
    panel.x.ticks, legend = 3, dict[str, list[Mark]]()
    if (pooled := posteriors[0].evidence) is not None and np.isfinite(pooled.estimate):
        band = 2 * np.nan_to_num(pooled.se, posinf=0)
        legend["reported value"] = [line := upright(pooled.estimate, width=1.2)]
        panel.add(boxes(pooled.estimate - band, pooled.estimate + band, -np.inf, np.inf, PALE), line)
    points = np.array(
        [
            (row + 0.8 * ((place + 0.5) / len(own) - 0.5), e.value, e.se, bool(e.fault), label in outside)
            for row, (label, own) in enumerate(rows.items())
            for place, e in enumerate(own)
        ]
    )
    y, value, se, failed, is_outside = points[np.isfinite(points[:, 1])].T
    reach = 2 * np.nan_to_num(se, posinf=0)
    left, right = _extent(value, reach, failed * is_outside == 0)
    shown = np.clip(value, left, right)
    starts, ends = np.clip([value - reach, value + reach], left, right)
    for chosen, label, marker, colour in (
        (failed == 0, "replicate", "o", BLUE),
        ((failed == 1) & (shown == value), "failed a check", "x", ORANGE),
        (value < left, "off the scale", "<", ORANGE),
        (value > right, "off the scale", ">", ORANGE),
    ):
        if chosen.any():
            legend[label] = [marks := Points(shown[chosen], y[chosen], colour, marker, 3.5)]
            panel.add(spans(y[chosen], starts[chosen], ends[chosen], colour, width=0.7), marks)
    low, high = panel.x.low, panel.x.high = panel.limits("x")
    for row in (row for row, own in enumerate(rows.values()) if not own):
        panel.add(boxes(low, high, row - 0.25, row + 0.25, WHITE))
        panel.add(Label((low + high) / 2, row, GREY, OF_NO_USE, size=6.5))
    panel.add(level(np.arange(1, len(rows)) - 0.5, width=0.4, dashes=DOTTED))
    return Chart([panel], legend=legend)


def _extent(value: Floats, reach: Floats, trusted: Flags) -> tuple[float, float]:
    """That of the trusted points with their bars, and as much again on each side for any others."""
    if not trusted.any():
        return -np.inf, np.inf
    low, high = float((value - reach)[trusted].min()), float((value + reach)[trusted].max())
    return low - (high - low), high + (high - low)
