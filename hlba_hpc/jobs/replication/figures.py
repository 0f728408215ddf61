"""The paper's figures."""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.jobs.replication.fits import LABELS, PARAMETERS, Fits
from hlba_hpc.jobs.replication.settings import REAL
from hlba_hpc.jobs.replication.tables import MEANS, VARIANCES, group_draws, pick
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import INK, Plot, styled
from hlba_hpc.results.figures.density_plots import density_panels, kernel_density

# Each section keeps its colour and dashes in every figure.
SECTIONS = ("pmwg", "smc", "diagonal", "demcmc")


@styled
def plot_densities(fits: Fits, data: str, variances: bool, sections: Sequence[str] = SECTIONS[:3]) -> Plot:
    """Draw each sampler's posterior of the group means or variances, with any generating values."""
    plot, panels = density_panels([f"{'σ²' if variances else 'μ'} {name}" for name in PARAMETERS])
    entries = VARIANCES if variances else MEANS
    each = {own: group_draws(fits.posterior(data, own), entries) for own in sections}
    truth, legend = _generating_values(fits, variances), {}
    for d, axes in enumerate(panels):
        ends = np.array([np.quantile(x[:, d], [0.001, 0.99 if variances else 0.999]) for x in each.values()])
        for section, draws in each.items():
            x, y = kernel_density(draws[:, d], ends.min(), ends.max(), variances)
            (legend[LABELS[section]],) = axes.plot(x, y, **canvas.line_style(SECTIONS.index(section)))
        if data != REAL:
            legend["generating value"] = axes.axvline(truth[d], color=INK, lw=0.8)
        axes.set_ylim(bottom=0)
    return canvas.finish(plot, legend=legend)


@styled
def plot_thresholds(fits: Fits, data: str) -> Plot:
    """Draw the three thresholds' posteriors in one panel, with their generating values."""
    (plot, (axes,)), legend = density_panels([""], 1, 1.6), {}
    draws, truth = group_draws(fits.posterior(data, "pmwg"), MEANS[:3]), _generating_values(fits, False)
    for d, own in enumerate(draws.T):
        x, y = kernel_density(own, draws.min(), draws.max())
        (legend[PARAMETERS[d]],) = axes.plot(x, y, **canvas.line_style(d))
        axes.axvline(truth[d], lw=0.8, **canvas.line_style(d))
    axes.set(ylim=(0, None), xlabel="group mean of the log threshold")
    return canvas.finish(plot, legend=legend)


@styled
def plot_traces(fits: Fits, data: str) -> Plot:
    """Draw equally long traces of one chain of each sampler. An average of chains would look narrower."""
    entries, traces = [("b[accuracy]", ""), ("t0", "")], {}
    for section in ("diagonal", "demcmc"):
        result = fits.posterior(data, section).results[0]
        draws = result.outcome.draws
        traces[section] = pick(entries, result.design.parameters, draws.coefficients, draws.covariance)[0]
    kept = np.arange(min(map(len, traces.values())))
    plot, panels = canvas.new_plot(4, 2, 0.95)
    for row, (name, _) in enumerate(entries):
        pair = panels[2 * row : 2 * row + 2]
        pair[1].sharey(pair[0])
        for axes, (section, trace) in zip(pair, traces.items(), strict=True):
            axes.plot(kept + 1, trace[kept, row], color=canvas.COLOURS[SECTIONS.index(section)], lw=0.6)
            axes.set_title("" if row else LABELS[section])
        canvas.label_edges(pair, 2, "kept draw" if row else "", f"μ {name}")
    return canvas.finish(plot)


def _generating_values(fits: Fits, variances: bool) -> Floats:
    """Return the group means or variances that the simulated subjects were drawn from."""
    names = fits.posterior(REAL, "pmwg").design.parameters
    return pick(VARIANCES if variances else MEANS, names, fits.truth.coefficients, fits.truth.covariance)
