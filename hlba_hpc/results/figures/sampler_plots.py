"""Figures of how a sampler ran."""

import numpy as np

from hlba_hpc.inference.outcome import Tempering
from hlba_hpc.results.analysis.export import chains
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior, evenly
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.marks import Line

MOST_LINES = 6
TRACE_POINTS = 200


def plot_sampler(model: str, posterior: Posterior) -> Chart:
    paths = [r.outcome.tempering for r in posterior.results[:MOST_LINES] if r.outcome.tempering is not None]
    title = canvas.heading(f"{model}, {SAMPLER_NAMES[posterior.sampler]}")
    return Chart(_tempering(paths), 2, title) if paths else Chart(_traces(posterior), 1, title)


def _tempering(paths: list[Tempering]) -> list[Panel]:
    titles = ("Temperature", "ESS / particles", "Acceptance", "Sweeps")
    heat, ess, acceptance, sweeps = panels = [Panel(0.95, title, x=Axis(whole=True)) for title in titles]
    for number, path in enumerate(paths):
        # The last leg starts again from 0, towards the exact likelihood.
        decades = np.log10(np.where(path.leg == 0, path.temperature, 1.0)[1:])
        curves = (decades, path.ess[1:], path.acceptance[1:], path.sweeps[1:])
        for panel, values in zip(panels, curves, strict=True):
            panel.add(Line(np.arange(1, len(path.leg)), values, width=0.8, **canvas.series(number)))
    coldest = int(np.ceil(-heat.limits("y")[0]))
    ticks: dict[float, str] = {-k: f"{10.0**-k:g}" for k in range(0, coldest + 1, coldest // 4 + 1)}
    heat.y = Axis("", -coldest, 0.05 * coldest, ticks)
    ess.y, acceptance.y = Axis("", 0, 1.05), Axis("", 0, 1.05)
    sweeps.y = Axis("", 0, 1.1 * sweeps.limits("y")[1], 4, whole=True)
    canvas.label_edges(panels, 2, "stage", "")
    return panels


def _traces(posterior: Posterior) -> list[Panel]:
    draws = chains(posterior)
    worst = int(np.argmin(posterior.diagnostics.ess))
    traces = {
        "Log likelihood": draws.log_likelihood.sum(axis=-1),
        f"Lowest ESS: {posterior.design.group.names[worst]}": draws.coefficients[..., worst],
    }
    panels = [Panel(0.9, canvas.wrap(title, 36), x=Axis(ticks=5)) for title in traces]
    kept = evenly(draws.alpha.shape[1], TRACE_POINTS)
    for panel, values in zip(panels, traces.values(), strict=True):
        for number, chain in enumerate(evenly(len(values), MOST_LINES)):
            panel.add(Line(kept + 1, values[chain, kept], canvas.COLOURS[number], 0.5))
    panels[-1].x.label = "kept draw"
    return panels
