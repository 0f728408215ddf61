"""The paper's figures."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.jobs.replication.fits import LABELS, PARAMETERS, Fits
from hlba_hpc.jobs.replication.settings import REAL
from hlba_hpc.jobs.replication.tables import MEANS, VARIANCES, group_draws, pick
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.chart import Axis, Chart, Panel, share
from hlba_hpc.results.figures.density_plots import density_panel, smoothed
from hlba_hpc.results.figures.marks import INK, Line, upright

SECTIONS = ("pmwg", "smc", "diagonal", "demcmc")  # each keeps its colour and dashes in every figure
TRUTH = "generating value"


def plot_densities(fits: Fits, data: str, variances: bool, sections: Sequence[str] = SECTIONS[:3]) -> Chart:
    entries = VARIANCES if variances else MEANS
    panels = [density_panel(f"{'σ²' if variances else 'μ'} {name}") for name in PARAMETERS]
    each = {section: group_draws(fits.of(data, section), entries) for section in sections}
    truth = _truth(fits, variances)
    for d, panel in enumerate(panels):
        ends = np.array([np.quantile(x[:, d], [0.001, 0.99 if variances else 0.999]) for x in each.values()])
        for section, draws in each.items():
            x, y = smoothed(draws[:, d], ends.min(), ends.max(), variances)
            panel.add(Line(x, y, **canvas.series(SECTIONS.index(section))))
        if data != REAL:
            panel.add(upright(truth[d], INK))
    names = [*(LABELS[section] for section in sections), TRUTH]
    return Chart(panels, 2, legend={name: [mark] for name, mark in zip(names, panels[0].marks, strict=False)})


def plot_thresholds(fits: Fits, data: str) -> Chart:
    panel, legend = density_panel("", 1.6), {}
    panel.x = Axis("group mean of the log threshold", ticks=5)
    draws, truth = group_draws(fits.of(data, "pmwg"), MEANS[:3]), _truth(fits, False)
    for d, own in enumerate(draws.T):
        legend[PARAMETERS[d]] = [line := Line(*smoothed(own, draws.min(), draws.max()), **canvas.series(d))]
        panel.add(line, upright(truth[d], **canvas.series(d)))
    return Chart([panel], legend=legend)


def plot_traces(fits: Fits, data: str) -> Chart:
    """One chain of each, since an average of chains would look narrower, and as many kept draws."""
    entries, traces, panels = [("b[accuracy]", ""), ("t0", "")], {}, []
    for section in ("diagonal", "demcmc"):
        result = fits.of(data, section).results[0]
        draws = result.outcome.draws
        traces[section] = pick(entries, result.design.parameters, draws.coefficients, draws.covariance)[0]
    kept = np.arange(min(map(len, traces.values())))
    for row, (name, _) in enumerate(entries):
        for section, trace in traces.items():
            line = Line(kept + 1, trace[kept, row], canvas.COLOURS[SECTIONS.index(section)], 0.6)
            panels.append(Panel(0.95, "" if row else LABELS[section], False, marks=[line]))
        share(panels[-2:], "y")
        canvas.label_edges(panels[-2:], 2, "kept draw" if row else "", f"μ {name}")
    return Chart(panels, 2)


def _truth(fits: Fits, variances: bool) -> Floats:
    names = fits.of(REAL, "pmwg").design.parameters
    return pick(VARIANCES if variances else MEANS, names, fits.truth.coefficients, fits.truth.covariance)
