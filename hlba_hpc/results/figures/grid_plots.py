"""Figures of a grid of models."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.results.analysis.inclusion import Inclusion
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, ORANGE
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.marks import PALE, Label, Points, boxes, level, upright
from hlba_hpc.results.figures.ticks import round_ticks

LINEAR_UP_TO = 10  # nats; beyond this the axis is logarithmic


def plot_inclusion(rows: Sequence[Inclusion]) -> Chart:
    labels = [f"{row.quantity}: {row.term}" for row in rows]
    factors = np.array([row.log_bayes_factor for row in rows])
    panel = canvas.rows_panel(labels, "log inclusion Bayes factor", least=0.26)
    for y, x in enumerate(factors):
        text = Label(0, y, text=f"{x:z.1f}", align="right" if x > 0 else "left", shift=-4 if x > 0 else 4)
        panel.add(boxes(0, x, y - 0.3, y + 0.3, BLUE if x > 0 else ORANGE), text)
    panel.add(upright(0))
    reach = max(np.abs(factors).max(), 3)
    panel.x.low, panel.x.high = (
        min(1.05 * factors.min(), -0.4 * reach),
        max(1.05 * factors.max(), 0.4 * reach),
    )
    return Chart([panel])


def plot_grid(answers: Answers) -> Chart:
    """A column for each model, best first: its evidence above, and its effects below."""
    rows, effects = list(answers.rows.values()), answers.effects
    rank, reliable = np.arange(1, len(rows) + 1), np.array([row.reliable for row in rows])
    behind, ticks = _behind(np.array([row.log_evidence - rows[0].log_evidence for row in rows]))
    size, margin = float(np.clip(150 / len(rows), 1.2, 4)), 0.06 * -min(behind.min(), *ticks)
    above = Panel(1.3, "Log Bayes factor", x=Axis("", 0.5, len(rows) + 0.5, {}))
    above.y = Axis("", min(behind.min(), *ticks) - margin, margin, ticks)
    above.add(
        level(list(ticks), PALE, 0.5),
        Points(rank[reliable], behind[reliable], size=size, edge=0),
        Points(rank[~reliable], behind[~reliable], ORANGE, "x", max(size, 3)),
    )
    below, half = canvas.rows_panel(map(str, effects)), 0.4 if len(rows) <= 64 else 0.5
    for y, present in enumerate(effects.values()):
        for has, colour in ((True, BLUE), (False, PALE)):
            x = rank[[present.get(row.model) is has for row in rows]]
            below.add(boxes(x - half, x + half, y - 0.4, y + 0.4, colour))
    steps = {
        k: text for k, text in round_ticks(1, len(rows) + 0.5, 5, True).items() if k > 1 + len(rows) / 10
    }
    below.x = Axis("model's rank", 0.5, len(rows) + 0.5, {1.0: "1"} | steps)
    return Chart([above, below])


def _behind(nats: Floats) -> tuple[Floats, dict[float, str]]:
    """The heights of these log Bayes factors, and the ticks for them."""
    if nats.min() >= -3 * LINEAR_UP_TO:
        return nats, round_ticks(min(nats.min(), -1), 0, 4)
    units = -nats / LINEAR_UP_TO
    heights = -np.minimum(units, 1) - np.log10(np.maximum(units, 1))
    return heights, {0.0: "0"} | {-1.0 - k: f"−{LINEAR_UP_TO * 10**k}" for k in range(int(-heights.min()))}
