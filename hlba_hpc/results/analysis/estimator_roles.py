"""The part that each estimator of the log evidence played in a fit."""

from hlba_hpc.inference.evidence.pooling import NAMES
from hlba_hpc.results.analysis.posterior import Posterior

INDEPENDENT = ("is2", "bridge")
OF_NO_USE = "of no use for this model"


def is_of_no_use(posterior: Posterior, estimator: str) -> bool:
    """Say whether an independent estimator failed, and no reason against the fit speaks of it."""
    pooled = posterior.evidence
    if pooled is None or estimator not in INDEPENDENT or estimator == pooled.method:
        return False
    fault = pooled.estimators[estimator].fault
    return bool(fault) and not any(fault in reason or NAMES[estimator] in reason for reason in pooled.reasons)


def opinions(posterior: Posterior) -> set[str]:
    """Return the estimators that passed their checks and have draws of their own.

    TI reuses the forward run's particles, and the bidirectional estimate those of both runs. Only for
    chains is TI a run of its own.
    """
    estimators = posterior.evidence.estimators if posterior.evidence else {}
    derived = {"bidirectional", "ti1", *(["ti2"] if posterior.sampler == "smc" else [])}
    return {name for name, estimate in estimators.items() if not estimate.fault} - derived


def cross_checks(posterior: Posterior) -> list[str]:
    """Return the estimators that were of use, less SMC's own TI and the runs of a two-way SMC fit."""
    own = {"ti1", "ti2"} if posterior.sampler == "smc" else set()
    own |= {"smc", "reverse", "bidirectional"} if ran_backwards(posterior) else set()
    estimators = posterior.evidence.estimators if posterior.evidence else {}
    return [name for name in estimators if name not in own and not is_of_no_use(posterior, name)]


def ran_backwards(posterior: Posterior) -> int:
    """Count the replicates that have a reverse run."""
    return sum("reverse" in result.outcome.evidence for result in posterior.results)
