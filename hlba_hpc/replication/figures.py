"""The paper's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist

from hlba_hpc.arrays import Floats
from hlba_hpc.replication.fits import LABELS, PARAMETERS, Fits
from hlba_hpc.replication.settings import REAL
from hlba_hpc.replication.tables import MEANS, VARIANCES, group_draws, pick
from hlba_hpc.report import canvas
from hlba_hpc.report.canvas import Plot, styled
from hlba_hpc.report.density_plots import dress, smoothed

SECTIONS = ("pmwg", "smc", "diagonal", "demcmc")  # each keeps its colour and dashes in every figure
TRUTH = "generating value"


@styled
def plot_densities(fits: Fits, data: str, variances: bool, sections: Sequence[str] = SECTIONS[:3]) -> Plot:
    entries = VARIANCES if variances else MEANS
    plot, panels = canvas.grid(len(entries), 2, 0.95, extra=0.45)
    each = {section: group_draws(fits.of(data, section), entries) for section in sections}
    truth, legend = _truth(fits, variances), dict[str, Artist]()
    for d, panel in enumerate(panels):
        ends = np.array([np.quantile(x[:, d], [0.001, 0.99 if variances else 0.999]) for x in each.values()])
        for section, draws in each.items():
            curve = smoothed(draws[:, d], ends.min(), ends.max(), variances)
            (legend[LABELS[section]],) = panel.plot(*curve, **canvas.series(SECTIONS.index(section)))
        if data != REAL:
            legend[TRUTH] = panel.axvline(truth[d], color=canvas.INK, linewidth=0.8)
        dress(panel, f"{'σ²' if variances else 'μ'} {PARAMETERS[d]}")
    canvas.add_legend(plot, legend)
    return plot


@styled
def plot_thresholds(fits: Fits, data: str) -> Plot:
    plot, (panel,) = canvas.stack([1.6], extra=0.4)
    draws, truth = group_draws(fits.of(data, "pmwg"), MEANS[:3]), _truth(fits, False)
    legend: dict[str, Artist] = {}
    for d, own in enumerate(draws.T):
        (legend[PARAMETERS[d]],) = panel.plot(*smoothed(own, draws.min(), draws.max()), **canvas.series(d))
        panel.axvline(truth[d], **canvas.series(d), linewidth=0.8)
    dress(panel, "")
    panel.set_xlabel("group mean of the log threshold")
    canvas.add_legend(plot, legend, columns=3)
    return plot


@styled
def plot_traces(fits: Fits, data: str) -> Plot:
    """One chain of each, since an average of chains would look narrower, and as many kept draws."""
    entries, sections = [("b[accuracy]", ""), ("t0", "")], ("diagonal", "demcmc")
    plot, panels = canvas.grid(4, 2, 1.3, extra=0.2)
    traces = []
    for section in sections:
        result = fits.of(data, section).results[0]
        draws = result.outcome.draws
        traces.append(pick(entries, result.design.parameters, draws.coefficients, draws.covariance)[0])
    length = min(map(len, traces))
    for place, panel in enumerate(panels):
        row, column = divmod(place, 2)
        colour = canvas.COLOURS[SECTIONS.index(sections[column])]
        panel.plot(np.arange(length) + 1, traces[column][:length, row], color=colour, linewidth=0.6)
        panel.set_title("" if row else LABELS[sections[column]], fontweight="normal")
        panel.set(xlabel="kept draw" if row else "", ylabel="" if column else f"μ {entries[row][0]}")
        if column:
            panel.sharey(panels[place - 1])
    return plot


def _truth(fits: Fits, variances: bool) -> Floats:
    names = fits.of(REAL, "pmwg").design.parameters
    return pick(VARIANCES if variances else MEANS, names, fits.truth.coefficients, fits.truth.covariance)
