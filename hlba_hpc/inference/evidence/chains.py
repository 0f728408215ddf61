"""R-hat and effective sample size, after Vehtari et al. (2021), for draws shaped (chain, draw, ...).

The tests hold them to ArviZ's values. Importing ArviZ itself would take longer than a fit.
"""

from statistics import NormalDist

import numpy as np

from hlba_hpc.arrays import Floats

RHAT_LIMIT = 1.05  # up to which chains count as mixed


def ess(draws: Floats) -> Floats:
    """For the posterior mean, from split chains by Geyer's initial monotone sequence. NaN for a constant."""
    x = _split(draws)
    chains, length = x.shape[:2]
    spectrum = np.fft.rfft(x - x.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0), axis=0)[:length] / length
    with np.errstate(all="ignore"):
        within = covariance[0] * length / (length - 1)
        correlation = 1 - (within - covariance) / (covariance[0] + x.mean(axis=1).var(axis=0, ddof=1))
    correlation[0] = np.where(np.isnan(correlation[0]), np.nan, 1.0)
    pairs = correlation[: length - 1 : 2] + correlation[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def rhat(draws: Floats) -> Floats:
    """The larger of the rank-normalised split R-hats of the draws and of their distance from the median."""
    x = _split(draws)
    count = x.shape[0] * x.shape[1]
    scores = np.array([NormalDist().inv_cdf((rank + 5 / 8) / (count + 1 / 4)) for rank in range(count)])

    def of(values: Floats) -> Floats:
        z = scores[values.reshape(count, -1).argsort(axis=0, kind="stable").argsort(axis=0)].reshape(x.shape)
        return np.sqrt(
            1 - 1 / x.shape[1] + z.mean(axis=1).var(axis=0, ddof=1) / z.var(axis=1, ddof=1).mean(axis=0)
        )

    both = np.maximum(of(x), of(np.abs(x - np.median(x, axis=(0, 1)))))
    return np.where(np.ptp(x, axis=(0, 1)) > 0, both, np.nan)


def cloud_ess(trace: Floats, step_ess: float) -> Floats:
    """For snapshots (particle, snapshot, ...) of an SMC cloud, whose resampling kept a share `step_ess`.

    A particle's snapshots are correlated, and so are particles with a recent common ancestor.
    """
    particles, snapshots = trace.shape[:2]
    x = trace - trace.mean(axis=(0, 1))
    with np.errstate(all="ignore"):
        variance = np.mean(x**2, axis=(0, 1))
        autocorrelation = np.clip(np.mean(x[:, 1:] * x[:, :-1], axis=(0, 1)) / variance, 0, 0.99) ** 2
        own = np.maximum(x.mean(axis=1).var(axis=0) / variance, 1 / snapshots)
    return particles / (own * (1 + 2 * (1 / step_ess - 1) * autocorrelation / (1 - autocorrelation)))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])
