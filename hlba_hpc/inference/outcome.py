"""What a sampler hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.estimate import Estimate


@dataclass(frozen=True)
class Draws:
    """Equally weighted posterior draws, with leading axes (chain, draw).

    An SMC run is one chain, in which each particle's snapshots follow one another and related particles are
    neighbours. The chain's autocorrelation then shows how much they depend on each other.
    """

    coefficients: Floats  # (..., coefficients): the group means μ, then between-subject effects
    covariance: Floats  # (..., parameters, parameters)
    alpha: Floats  # (..., subjects, parameters)
    log_likelihood: Floats  # (..., subjects), exact

    @classmethod
    def of_subjects(cls, alpha: Floats, log_likelihood: Floats) -> "Draws":
        """Make draws with no hierarchy, whose mean and covariance are those of the subjects themselves."""
        mean = alpha.mean(axis=-2)
        centred = alpha - mean[..., None, :]
        covariance = np.einsum("...jd,...je->...de", centred, centred) / max(alpha.shape[-2] - 1, 1)
        return cls(mean, covariance, alpha, log_likelihood)

    def map(self, function: Callable[[Floats], Floats]) -> "Draws":
        return Draws(**{name: function(array) for name, array in vars(self).items()})


@dataclass(frozen=True)
class Tempering:
    """The path of an SMC run, one entry per stage. The first is the start, at temperature 0."""

    leg: Ints  # Leg 0 goes to the surrogate's posterior, and leg 1 from there to the exact one.
    temperature: Floats  # It rises to 1 within each leg.
    ess: Floats  # It is that of the step's weights, as a share of the particles.
    log_increment: Floats  # These sum to the standard estimate of the log evidence.
    potential_mean: Floats  # It is the mean of U after the moves, which TI1 integrates.
    potential_variance: Floats
    sweeps: Ints
    acceptance: Floats  # It is that of conditional Monte Carlo, over subjects and particles.
    autocorrelation: Floats  # It correlates U before and after the moves, and is near 0 if they mix well.


@dataclass(frozen=True)
class Outcome:
    """The draws and the estimates of one replicate."""

    draws: Draws
    acceptance: Floats  # (subjects,): the share of sweeps in which the subject's parameters moved
    evidence: dict[str, Estimate]  # The keys are those of `pooling.NAMES`.
    tempering: Tempering | None = None
    warnings: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)  # Each phase has its wall time.
    faults: tuple[str, ...] = ()  # They say why the draws may not be the posterior's, each with its remedy.
    # With no hierarchy, each estimator has every subject's log evidence and its error, as (subjects, 2).
    subject_evidence: dict[str, Floats] = field(default_factory=dict)
    lengthening: int = 1  # The chains' last run was this many times as long as their settings say.
