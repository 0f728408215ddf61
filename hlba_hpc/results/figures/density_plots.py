"""Posterior densities of the group level: against the prior, and against other fits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior, is_residual
from hlba_hpc.results.figures import canvas
from hlba_hpc.results.figures.canvas import BLUE, GREY, Plot, styled

POINTS = 80
SAMPLER_DASHES = {"smc": "-", "pmwg": "--", "demcmc": ":"}


@styled
def plot_prior(posterior: Posterior, coefficients: Sequence[int]) -> Plot:
    """Draw these group means' priors and posteriors, each scaled to its own peak so that both show."""
    group = posterior.design.group
    plot, panels = density_panels([group.names[k] for k in coefficients])
    for axes, k in zip(panels, coefficients, strict=True):
        draws, mean, sd = posterior.draws.coefficients[:, k], group.prior_mean[k], group.prior_sd[k]
        x, density = kernel_density(draws, *np.quantile(draws, [0.001, 0.999]))
        wide = np.linspace(min(mean - 2.5 * sd, x[0]), max(mean + 2.5 * sd, x[-1]), POINTS)
        area = axes.fill_between(x, density / density.max(), color=BLUE, alpha=0.7, lw=0.5)
        (line,) = axes.plot(wide, _prior_density(group, k, wide), "--", color=GREY)
        axes.set_ylim(bottom=0)
    return canvas.finish(plot, legend={"prior": line, "posterior": area})


def _prior_density(group: Group, coefficient: int, x: Floats) -> Floats:
    """Return a coefficient's marginal prior, scaled to its peak. It is a scale mixture of normals."""
    prior, rng = group.prior, np.random.default_rng(0)
    shares = prior.means.members @ prior.means.basis[coefficient] ** 2 * prior.means.width**2
    dof = np.minimum(prior.dof, 1e12)
    variances = dof / rng.chisquare(dof, (2000, len(dof))) @ shares
    density = np.exp(-0.5 * (x[:, None] - group.prior_mean[coefficient]) ** 2 / variances) @ variances**-0.5
    return density / np.sum(variances**-0.5)


@styled
def plot_overlay(fits: Sequence[tuple[str, Posterior]], parameters: Sequence[int]) -> Plot:
    """Overlay named fits with the same parameters: group means on the left, and variances on the right."""
    design, models, legend = fits[0][1].design, list(dict.fromkeys(model for model, _ in fits)), {}
    entries = [(d, is_variance) for d in parameters for is_variance in (False, True)]
    variance = "residual σ²" if is_residual(design) else "σ²"
    plot, panels = density_panels([f"{variance if v else 'μ'} {design.parameters[d]}" for d, v in entries])
    for axes, (d, is_variance) in zip(panels, entries, strict=True):
        if is_variance and not design.group.has_variance[d]:
            axes.remove()
            continue
        each = [p.draws.covariance[:, d, d] if is_variance else p.draws.coefficients[:, d] for _, p in fits]
        ends = np.array([np.quantile(draws, [0.001, 0.98 if is_variance else 0.999]) for draws in each])
        for (model, posterior), draws in zip(fits, each, strict=True):
            colour, sampler = canvas.line_style(models.index(model))["color"], posterior.sampler
            x, density = kernel_density(draws, ends.min(), ends.max(), is_variance)
            (line,) = axes.plot(x, density, color=colour, ls=SAMPLER_DASHES[sampler])
            legend[f"{model}, {SAMPLER_NAMES[sampler]}"] = line
        axes.set_ylim(bottom=0)
    return canvas.finish(plot, legend=legend)


def kernel_density(draws: Floats, low: float, high: float, positive: bool = False) -> tuple[Floats, Floats]:
    """Return a grid and a Gaussian kernel density on it. Positive values are smoothed on the log scale."""
    if positive:
        x, density = kernel_density(np.log(draws), np.log(low), np.log(high))
        return np.exp(x), density / np.exp(x)
    margin = 0.08 * (high - low) or 1e-6
    # Smoothing runs past the ends that are shown, so that the curve doesn't sag at them.
    step, bins = (high - low + 2 * margin) / POINTS, np.arange(-POINTS, 2 * POINTS + 1)
    counts = np.histogram(draws, low - margin + step * bins)[0] / (len(draws) * step)
    width, shown = max(draws.std() * len(draws) ** -0.2 / step, 0.5), np.arange(POINTS)  # Scott's rule
    kernel = np.exp(-0.5 * ((shown[:, None] - bins[:-1]) / width) ** 2)
    return low - margin + step * (shown + 0.5), kernel @ counts / kernel.sum(axis=1)


def density_panels(titles: Sequence[str], columns: int = 2, height: float = 0.5) -> tuple[Plot, list[Axes]]:
    """Return a figure, and a panel with no y axis for each title."""
    plot, panels = canvas.new_plot(len(titles), columns, height)
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(canvas.wrap(title, 24))
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
    return plot, panels
