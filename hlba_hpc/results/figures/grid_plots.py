"""Figures of a grid of models."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.results.analysis.inclusion import Inclusion
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, GREY, INK, ORANGE, PALE, Plot, RoundTicks, styled

LINEAR_UP_TO = 10  # nats; beyond this a long axis is logarithmic
MANY_MODELS = 64  # More columns than this have no gaps between them, and are drawn as an image.


@styled
def plot_inclusion(rows: Sequence[Inclusion]) -> Plot:
    """Draw a bar for each effect's log inclusion Bayes factor."""
    factors = np.array([row.log_bayes_factor for row in rows])
    plot, (axes,) = canvas.new_plot()
    canvas.name_rows(axes, [f"{row.quantity}: {row.term}" for row in rows], least=0.26)
    axes.barh(range(len(rows)), factors, 0.6, color=[BLUE if x > 0 else ORANGE for x in factors])
    for y, x in enumerate(factors):
        shift, align = (-4, "right") if x > 0 else (4, "left")
        axes.annotate(f"{x:z.1f}", (0, y), (shift, 0), textcoords="offset points", ha=align, va="center")
    axes.axvline(0, color=GREY, lw=0.8)
    room = 0.4 * max(np.abs(factors).max(), 3)  # The numbers need this much on each side of zero.
    axes.set_xlim(min(1.05 * factors.min(), -room), max(1.05 * factors.max(), room))
    axes.set_xlabel("log inclusion Bayes factor", loc="right")
    return canvas.finish(plot)


@styled
def plot_grid(answers: Answers) -> Plot:
    """Draw a column for each model, best first, with its evidence above and its effects below."""
    rows = list(answers.rows.values())
    rank, reliable = np.arange(1, len(rows) + 1), np.array([row.reliable for row in rows])
    behind = np.array([row.log_evidence - rows[0].log_evidence for row in rows])
    plot, (above, below) = canvas.new_plot(2, height=1.3)
    if behind.min() < -3 * LINEAR_UP_TO:
        above.set_yscale("symlog", linthresh=LINEAR_UP_TO)
        above.set_ylim(-(10 ** np.ceil(np.log10(-behind.min()))), 0.1 * LINEAR_UP_TO)
        above.yaxis.set_major_formatter(lambda nats, _: f"{nats:z.0f}".replace("-", "−"))
    size = float(np.clip(150 / len(rows), 1.2, 4))
    above.plot(rank[reliable], behind[reliable], "o", color=INK, ms=size, mew=0, clip_on=False)
    above.plot(rank[~reliable], behind[~reliable], "x", color=ORANGE, ms=max(size, 3))
    above.grid(axis="y", color=PALE, lw=0.5)
    above.set_title("Log Bayes factor", weight="bold")

    canvas.name_rows(below, map(str, answers.effects))
    is_crowded = len(rows) > MANY_MODELS
    width = 1.0 if is_crowded else 0.8
    for y, present in enumerate(answers.effects.values()):
        for has, colour in ((True, BLUE), (False, PALE)):
            cells = [(x - width / 2, width) for x, row in enumerate(rows, 1) if present.get(row.model) is has]
            below.broken_barh(cells, (y - 0.4, 0.8), color=colour, lw=0, rasterized=is_crowded)
    above.set(xlim=(0.5, len(rows) + 0.5), xticks=[])
    below.set(xlim=above.get_xlim(), xlabel="model's rank")
    below.xaxis.set_major_locator(RoundTicks(5, whole=True))
    return canvas.finish(plot)
