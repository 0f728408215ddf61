"""What a sampler hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.evidence.estimate import Estimate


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
        """With no hierarchy, the mean and the covariance are those of these subjects themselves."""
        mean = alpha.mean(axis=-2)
        centred = alpha - mean[..., None, :]
        covariance = np.einsum("...jd,...je->...de", centred, centred) / max(alpha.shape[-2] - 1, 1)
        return cls(mean, covariance, alpha, log_likelihood)

    def map(self, function: Callable[[Floats], Floats]) -> "Draws":
        return Draws(**{name: function(array) for name, array in vars(self).items()})


@dataclass(frozen=True)
class Tempering:
    """The path of an SMC run, one entry per stage. The first is the start, at temperature 0."""

    leg: Ints  # 0 goes to the compressed likelihood's posterior, 1 from there to the exact one
    temperature: Floats  # rises to 1 within each leg
    ess: Floats  # of the step's weights, as a share of the particles
    log_increment: Floats  # these sum to the standard estimate of the log evidence
    potential_mean: Floats  # of U after the moves, which TI1 integrates
    potential_variance: Floats
    sweeps: Ints
    acceptance: Floats  # of the conditional Monte Carlo step, over subjects and particles
    autocorrelation: Floats  # the correlation of U before and after the moves; near 0 is well mixed


@dataclass(frozen=True)
class Outcome:
    draws: Draws
    acceptance: Floats  # (subjects,): the share of sweeps in which the subject's parameters moved
    evidence: dict[str, Estimate]  # by estimator: see `pooling.NAMES`
    tempering: Tempering | None = None
    warnings: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)  # wall time by phase
    faults: tuple[str, ...] = ()  # why the draws may not be the posterior's, each with its remedy
    # With no hierarchy, by estimator: each subject's log evidence and its standard error, as (subjects, 2)
    subject_evidence: dict[str, Floats] = field(default_factory=dict)
    lengthening: int = 1  # The chains' last run was this many times as long as their settings say.
