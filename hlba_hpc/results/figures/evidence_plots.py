"""Figures of the model comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.evidence.pooling import NAMES
from hlba_hpc.results.analysis.comparison import Comparison
from hlba_hpc.results.analysis.estimator_roles import INDEPENDENT, OF_NO_USE, is_of_no_use
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, GREY, INK, ORANGE, PALE, Plot, styled

MOST_RANKED = 12  # models in the first table and figure
_DIRECTIONS = {"smc": "forward SMC (errs low)", "reverse": "reverse SMC (errs high)"}


@styled
def plot_bayes_factors(comparison: Comparison) -> Plot:
    """Draw a bar for each leading model's log Bayes factor against the best, with two standard errors."""
    rows = comparison.rows[:MOST_RANKED]
    factors = np.array([row.log_bayes_factor for row in rows])
    errors = np.nan_to_num([2 * row.log_bayes_factor_se for row in rows], posinf=0)
    plot, (axes,) = canvas.new_plot()
    canvas.name_rows(axes, [row.model for row in rows], least=0.3)
    axes.barh(range(len(rows)), factors, 0.6, xerr=errors, color=BLUE, ecolor=INK)
    for y, left in enumerate(factors - errors):
        text = f"{factors[y]:z.1f}" if y else "best"
        axes.annotate(text, (left, y), (-4, 0), textcoords="offset points", ha="right", va="center")
    axes.set_xlim(1.45 * min((factors - errors).min(), -1), 0)
    axes.set_xlabel("log Bayes factor against the best", loc="right")
    return canvas.finish(plot)


@styled
def plot_evidence(model: str, posteriors: Sequence[Posterior]) -> Plot:
    """Draw each estimator's log evidence in each replicate. At least one estimator must have run."""
    rows, may_be_wild = _estimates_by_label(posteriors)
    plot, (axes,) = canvas.new_plot()
    canvas.name_rows(axes, rows, model, min(max(0.09 * max(map(len, rows.values())), 0.25), 0.6))
    legend: dict[str, Any] = {}
    if (pooled := posteriors[0].evidence) is not None and np.isfinite(pooled.estimate):
        band = 2 * np.nan_to_num(pooled.se, posinf=0)
        axes.axvspan(pooled.estimate - band, pooled.estimate + band, color=PALE, lw=0)
        legend["reported value"] = axes.axvline(pooled.estimate, color=GREY)
    points = np.array(
        [
            (row + 0.8 * ((place + 0.5) / len(own) - 0.5), e.value, e.se, bool(e.fault), label in may_be_wild)
            for row, (label, own) in enumerate(rows.items())
            for place, e in enumerate(own)
        ]
    )
    y, value, se, failed, is_wild = points[np.isfinite(points[:, 1])].T
    reach = 2 * np.nan_to_num(se, posinf=0)
    left, right = _range_to_show(value, reach, failed * is_wild == 0)
    shown, starts, ends = np.clip([value, value - reach, value + reach], left, right)
    for chosen, label, marker, colour in (
        (failed == 0, "replicate", "o", BLUE),
        ((failed == 1) & (shown == value), "failed a check", "x", ORANGE),
        (value < left, "off the scale", "<", ORANGE),
        (value > right, "off the scale", ">", ORANGE),
    ):
        if chosen.any():
            axes.hlines(y[chosen], starts[chosen], ends[chosen], colour, lw=0.7)
            (legend[label],) = axes.plot(shown[chosen], y[chosen], marker, color=colour, ms=3.5)
    across, note = axes.get_yaxis_transform(), {"color": GREY, "size": 6.5, "backgroundcolor": "white"}
    for row in (row for row, own in enumerate(rows.values()) if not own):
        axes.text(0.5, row, OF_NO_USE, note, ha="center", va="center", transform=across)
    for y in np.arange(1, len(rows)) - 0.5:
        axes.axhline(y, color=GREY, lw=0.4, ls=":")
    axes.set_xlabel("log evidence")
    return canvas.finish(plot, legend=legend)


def _estimates_by_label(posteriors: Sequence[Posterior]) -> tuple[dict[str, list[Estimate]], set[str]]:
    """Return each row's estimates, and the rows of outside checks, whose failed runs can be far off."""
    rows, outside = {}, set()
    for posterior in posteriors:
        prefix = f"{SAMPLER_NAMES[posterior.sampler]}: " if len(posteriors) > 1 else ""
        runs = [result.outcome.evidence for result in posterior.results]
        names = NAMES | _DIRECTIONS if any("reverse" in run for run in runs) else NAMES
        for name, label in names.items():
            if own := [run[name] for run in runs if name in run]:
                rows[prefix + label] = [] if is_of_no_use(posterior, name) else own
                if name in INDEPENDENT and posterior.evidence and name != posterior.evidence.method:
                    outside.add(prefix + label)
    return rows, outside


def _range_to_show(value: Floats, reach: Floats, trusted: Flags) -> tuple[float, float]:
    """Return the range of the trusted points with their bars, and as much again on each side."""
    if not trusted.any():
        return -np.inf, np.inf
    low, high = float((value - reach)[trusted].min()), float((value + reach)[trusted].max())
    return low - (high - low), high + (high - low)
