"""The figure of Bayes factors against the widths of their priors."""

import math
from collections.abc import Sequence

import numpy as np

from hlba_hpc.results.analysis.effect_widths import FACTORS, Curve
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, ORANGE, PALE, Plot, styled

MOST_PANELS = 12


@styled
def plot_widths(curves: Sequence[Curve]) -> Plot:
    """Draw a panel for each curve. Where the band of inconclusive evidence is near, it is shaded."""
    x, curves, columns = np.log2(FACTORS), curves[:MOST_PANELS], min(len(curves), 2)
    plot, panels = canvas.new_plot(len(curves), columns)
    for axes, curve in zip(panels, curves, strict=True):
        y = np.array([point.log_bayes_factor for point in curve.points])
        sound = np.array([point.sound for point in curve.points])
        if np.abs(y).min() < 10:
            axes.fill_between(x, -math.log(3), math.log(3), color=PALE, lw=0)
        axes.plot(x, y, "o-", color=BLUE, markevery=sound.tolist())
        axes.plot(x[~sound], y[~sound], "x", color=ORANGE)
        axes.set_xticks(x, [f"{factor:g}" if factor >= 1 else f"1/{1 / factor:g}" for factor in FACTORS])
        axes.set_title(canvas.wrap(curve.name, 22))
    canvas.label_edges(panels, columns, "times the prior's width", "")
    return canvas.finish(plot, "Log Bayes factor")
