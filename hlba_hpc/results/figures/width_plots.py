"""The figure of Bayes factors against the widths of their priors."""

import math
from collections.abc import Sequence

import numpy as np

from hlba_hpc.results.analysis.effect_widths import FACTORS, Curve
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, ORANGE
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.marks import PALE, Line, Points, boxes

MOST_PANELS = 12


def plot_widths(curves: Sequence[Curve]) -> Chart:
    """Draw a panel for each curve. Where the band of inconclusive evidence is near, it is shaded."""
    x, panels = np.log2(FACTORS), []
    ticks = {float(at): f"{f:g}" if f >= 1 else f"1/{1 / f:g}" for at, f in zip(x, FACTORS, strict=True)}
    for curve in curves[:MOST_PANELS]:
        y, sound = (
            np.array([p.log_bayes_factor for p in curve.points]),
            np.array([p.sound for p in curve.points]),
        )
        panel = Panel(1.0, canvas.wrap(curve.name), False, x=Axis("times the prior's width", ticks=ticks))
        if np.abs(y).min() < 10:
            panel.add(boxes(x[0], x[-1], -math.log(3), math.log(3), PALE))
        panel.add(
            Line(x, y, BLUE), Points(x[sound], y[sound], BLUE), Points(x[~sound], y[~sound], ORANGE, "x")
        )
        panels.append(panel)
    return Chart(panels, min(len(panels), 2), "Log Bayes factor")
