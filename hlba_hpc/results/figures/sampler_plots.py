"""Figures of how a sampler ran."""

import numpy as np

from hlba_hpc.inference.outcome import Tempering
from hlba_hpc.results.analysis.export import stacked_chains
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.analysis.thinning import evenly_spaced
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import Plot, RoundTicks, styled

MOST_LINES = 6
TRACE_POINTS = 200


@styled
def plot_sampler(model: str, posterior: Posterior) -> Plot:
    """Draw the stages of an SMC fit, or the traces of any other."""
    paths = [r.outcome.tempering for r in posterior.results[:MOST_LINES] if r.outcome.tempering is not None]
    plot = _plot_stages(paths) if paths else _plot_traces(posterior)
    return canvas.finish(plot, f"{model}, {SAMPLER_NAMES[posterior.sampler]}")


def _plot_stages(paths: list[Tempering]) -> Plot:
    """Draw each replicate's temperature, ESS, acceptance and sweeps against its stages."""
    plot, panels = canvas.new_plot(4, 2, 0.95)
    for number, path in enumerate(paths):
        # The last leg starts again from 0, towards the exact likelihood.
        decades = np.log10(np.where(path.leg == 0, path.temperature, 1.0)[1:])
        curves = (decades, path.ess[1:], path.acceptance[1:], path.sweeps[1:])
        for axes, values in zip(panels, curves, strict=True):
            axes.plot(np.arange(1, len(path.leg)), values, lw=0.8, **canvas.line_style(number))
    for axes, title in zip(panels, ("Temperature", "ESS / particles", "Acceptance", "Sweeps"), strict=True):
        axes.set_title(title, weight="bold")
        axes.xaxis.set_major_locator(RoundTicks(whole=True))
    heat, ess, acceptance, sweeps = panels
    coldest = int(np.ceil(-heat.get_ylim()[0]))
    powers = range(0, -coldest - 1, -(coldest // 4 + 1))
    heat.set_yticks(powers, [f"{10.0**power:g}" for power in powers])
    heat.set_ylim(-coldest, 0.05 * coldest)
    ess.set_ylim(0, 1.05)
    acceptance.set_ylim(0, 1.05)
    sweeps.set_ylim(0, 1.1 * sweeps.get_ylim()[1])
    sweeps.yaxis.set_major_locator(RoundTicks(4, whole=True))
    canvas.label_edges(panels, 2, "stage", "")
    return plot


def _plot_traces(posterior: Posterior) -> Plot:
    """Draw a few chains' log likelihood, and their group mean with the lowest ESS."""
    draws = stacked_chains(posterior)
    worst = int(np.argmin(posterior.diagnostics.ess))
    traces = {
        "Log likelihood": draws.log_likelihood.sum(axis=-1),
        f"Lowest ESS: {posterior.design.group.names[worst]}": draws.coefficients[..., worst],
    }
    plot, panels = canvas.new_plot(2, height=0.9)
    kept = evenly_spaced(draws.alpha.shape[1], TRACE_POINTS)
    for axes, (title, values) in zip(panels, traces.items(), strict=True):
        axes.set_title(canvas.wrap(title, 36), weight="bold")
        for number, chain in enumerate(evenly_spaced(len(values), MOST_LINES)):
            axes.plot(kept + 1, values[chain, kept], color=canvas.COLOURS[number], lw=0.5)
    panels[-1].set_xlabel("kept draw")
    return plot
