"""Posterior densities of the group level: against the prior, and against other fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE
from hlba_hpc.results.figures.chart import Axis, Chart, Panel
from hlba_hpc.results.figures.marks import DASHED, DOTTED, GREY, Area, Dashes, Line, between

POINTS = 80
SAMPLER_DASHES: dict[str, Dashes] = {"smc": (), "pmwg": DASHED, "demcmc": DOTTED}


def plot_prior(posterior: Posterior, coefficients: Sequence[int]) -> Chart:
    """Each curve is scaled to its own peak, or a prior would lie flat under a narrow posterior."""
    group, prior = posterior.design.group, Line([], [], GREY, dashes=DASHED)
    panels = [density_panel(group.names[k]) for k in coefficients]
    for panel, k in zip(panels, coefficients, strict=True):
        draws, mean, sd = posterior.draws.coefficients[:, k], group.prior_mean[k], group.prior_sd[k]
        x, density = smoothed(draws, *np.quantile(draws, [0.001, 0.999]))
        wide = np.linspace(min(mean - 2.5 * sd, x[0]), max(mean + 2.5 * sd, x[-1]), POINTS)
        panel.add(
            between(Line(x, density / density.max()), Line(x, 0), BLUE, opacity=0.7, edge=0.5),
            replace(prior, x=wide, y=_prior_density(group, k, wide)),
        )
    return Chart(panels, 2, legend={"prior": [prior], "posterior": [Area([], [], BLUE, opacity=0.7)]})


def _prior_density(group: Group, coefficient: int, x: Floats) -> Floats:
    """Give a coefficient's marginal prior, scaled to its peak. It is a mixture of normals over each t's λ."""
    prior, rng = group.prior, np.random.default_rng(0)
    shares = prior.means.members @ prior.means.basis[coefficient] ** 2 * prior.means.width**2
    dof = np.minimum(prior.dof, 1e12)
    variances = dof / rng.chisquare(dof, (2000, len(dof))) @ shares
    density = np.exp(-0.5 * (x[:, None] - group.prior_mean[coefficient]) ** 2 / variances) @ variances**-0.5
    return density / np.sum(variances**-0.5)


def plot_overlay(fits: Sequence[tuple[str, Posterior]], parameters: Sequence[int]) -> Chart:
    """Named fits with the same parameters: group means on the left, and variances on the right."""
    design, models = fits[0][1].design, list(dict.fromkeys(model for model, _ in fits))
    lines = {
        canvas.wrap(f"{model}, {SAMPLER_NAMES[posterior.sampler]}"): Line(
            [], [], canvas.series(models.index(model))["colour"], dashes=SAMPLER_DASHES[posterior.sampler]
        )
        for model, posterior in fits
    }

    def overlaid(d: int, is_variance: bool) -> Panel | None:
        if is_variance and not design.group.has_variance[d]:
            return None
        panel = density_panel(f"{'σ²' if is_variance else 'μ'} {design.parameters[d]}")
        each = [p.draws.covariance[:, d, d] if is_variance else p.draws.coefficients[:, d] for _, p in fits]
        ends = np.array([np.quantile(draws, [0.001, 0.98 if is_variance else 0.999]) for draws in each])
        for line, draws in zip(lines.values(), each, strict=True):
            x, y = smoothed(draws, ends.min(), ends.max(), is_variance)
            panel.add(replace(line, x=x, y=y))
        return panel

    panels = [overlaid(d, is_variance) for d in parameters for is_variance in (False, True)]
    return Chart(panels, 2, legend={name: [line] for name, line in lines.items()})


def smoothed(draws: Floats, low: float, high: float, positive: bool = False) -> tuple[Floats, Floats]:
    """A Gaussian kernel estimate with Scott's bandwidth. A variance is smoothed on the log scale."""
    if positive:
        x, density = smoothed(np.log(draws), np.log(low), np.log(high))
        return np.exp(x), density / np.exp(x)
    margin = 0.08 * (high - low) or 1e-6
    # Smoothing runs past the ends that are shown, so that the curve doesn't sag at them.
    step, bins = (high - low + 2 * margin) / POINTS, np.arange(-POINTS, 2 * POINTS + 1)
    counts = np.histogram(draws, low - margin + step * bins)[0] / (len(draws) * step)
    width, shown = max(draws.std() * len(draws) ** -0.2 / step, 0.5), np.arange(POINTS)
    kernel = np.exp(-0.5 * ((shown[:, None] - bins[:-1]) / width) ** 2)
    return low - margin + step * (shown + 0.5), kernel @ counts / kernel.sum(axis=1)


def density_panel(title: str, height: float = 0.5) -> Panel:
    return Panel(height, canvas.wrap(title), False, y=Axis(low=0, ticks={}, lined=False))
