"""ArviZ's R-hat and effective sample sizes (Vehtari et al., 2021), for draws shaped (chain, draw, ...).

ArviZ is imported on first use, since that takes half as long as a small SMC fit, which doesn't need it.
"""

from typing import Literal

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import Design

RHAT_LIMIT = 1.05  # Chains count as mixed up to this.


def ess(draws: Floats, method: Literal["bulk", "tail"] = "bulk") -> Floats:
    """Return each quantity's effective sample size, or NaN if its draws are all equal."""
    from arviz_stats.base import array_stats

    sizes = array_stats.ess(draws, 0, 1, method=method, prob=0.05 if method == "tail" else None)
    return np.where(np.ptp(draws, axis=(0, 1)) > 0, sizes, np.nan)


def rhat(draws: Floats) -> Floats:
    """Return each quantity's rank-normalised split R-hat, or NaN if its draws are all equal."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:  # ArviZ needs two chains, so a lone chain gives its halves.
        half = draws.shape[1] // 2
        draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    with np.errstate(invalid="ignore", divide="ignore"):
        return array_stats.rhat(draws, 0, 1)


def monitored(design: Design, draws: Draws) -> tuple[list[str], Floats]:
    """Return the names and draws of what must converge: the coefficients, then the estimated variances.

    The draws are shaped (chain, draw, fit, quantity). With no hierarchy each subject is a fit of its own,
    and the worst of them counts.
    """
    group = design.group
    if not group.has_variance.any():
        return list(group.names), draws.alpha
    varying = np.flatnonzero(group.has_variance)
    names = [*group.names, *(f"the variance of {design.parameters[d]}" for d in varying)]
    values = np.concatenate([draws.coefficients, draws.covariance[..., varying, varying]], axis=-1)
    return names, values[:, :, None]


def has_mixed(rhats: Floats) -> bool:
    """Say whether every R-hat is within the limit. Chains that never move have none, and haven't mixed."""
    return bool((rhats <= RHAT_LIMIT).all())
