"""What a sampler hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.evidence.estimate import Estimate

LONGER = 3  # each further run of chains that haven't mixed, over the one before


@dataclass(frozen=True)
class Draws:
    """Equally weighted posterior draws, with leading axes (chain, draw). An SMC run is one chain."""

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
class Mixing:
    """How much the draws are worth. IACT is the number of draws over the ESS."""

    ess: Floats  # (coefficients,)
    covariance_ess: Floats  # (parameters, parameters); NaN where Σ is zero by design
    rhat: Floats | None  # (coefficients,); None for SMC
    covariance_rhat: Floats | None
    acceptance: Floats  # (subjects,): the share of sweeps in which the subject's parameters moved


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
    mixing: Mixing
    evidence: dict[str, Estimate]  # by estimator: see `pooling.NAMES`
    tempering: Tempering | None = None
    warnings: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)  # wall time by phase
    faults: tuple[str, ...] = ()  # why the draws may not be the posterior's, each with its remedy
    # With no hierarchy, by estimator: each subject's log evidence and its standard error, as (subjects, 2)
    subject_evidence: dict[str, Floats] = field(default_factory=dict)

    @property
    def lengthening(self) -> int:
        """How many times as long as their settings say the chains' last run was."""
        return LONGER ** sum(phase.startswith("sampling ") for phase in self.seconds)
