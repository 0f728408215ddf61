"""The checks of pooled replicates, in plain words with remedies.

A fault makes a fit unreliable. A caution doesn't, but is shown beside the answer.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hlba_hpc.inference.convergence import RHAT_LIMIT, has_mixed, monitored
from hlba_hpc.inference.evidence.pooling import NAMES, Pooled
from hlba_hpc.inputs.schema.settings import Sampler
from hlba_hpc.results.analysis.agreement import disagreements
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.analysis.sampler_messages import faults_of, is_format_1
from hlba_hpc.results.storage.result import Result

LEAST_ESS = 25  # Below this, the error of a mean is over a fifth of its posterior SD.
AMPLE_ESS = 100
PRECISION_SLACK = 1.25  # A standard error is itself an estimate.


def draw_faults(results: Sequence[Result], diagnostics: Sequence[Diagnostics]) -> Iterator[str]:
    """Yield the reasons why the draws may not be the posterior's."""
    sampler = results[0].sampler
    for result in results:
        yield from faults_of(result)
    if subjects := disagreements(results, diagnostics):
        yield (
            f"The replicates disagree on {', and on '.join(subjects)}, beyond their Monte Carlo error. "
            f"{_remedy(sampler)} If that doesn't help, the posterior may have several modes: simplify "
            "the model or narrow its priors."
        )
    name, ess = _lowest_ess(results[0], diagnostics)
    if unmixed := _mixing_fault(results[0], diagnostics):
        yield f"{unmixed} {_remedy(sampler)}"
    elif ess < LEAST_ESS:
        yield (
            f"The draws of {name} are worth only {math.floor(ess)} independent ones, too few to mean "
            f"anything. {_remedy(sampler)}"
        )


def few_draws(results: Sequence[Result], diagnostics: Sequence[Diagnostics]) -> Iterator[str]:
    """Warn if the lowest ESS is enough to rely on, but too low for a precise interval."""
    name, ess = _lowest_ess(results[0], diagnostics)
    if LEAST_ESS <= ess < AMPLE_ESS and not _mixing_fault(results[0], diagnostics):
        yield (
            f"There are only {math.floor(ess)} effective draws of {name}, so its interval is rough. "
            "Add `replicates`."
        )


def narrow_pass(results: Sequence[Result], pooled: Pooled) -> Iterator[str]:
    """Warn if the headline estimator stands alone, and passed though over a third of its runs failed."""
    both = pooled.estimators.get("bidirectional")
    if pooled.method != "bidirectional" and both and not both.fault:
        return
    runs = [result.outcome.evidence[pooled.method] for result in _with_headline_estimator(results, pooled)]
    faults = [run.fault for run in runs if run.fault]
    if pooled.reliable and 3 * len(faults) > len(runs):
        yield (
            "The evidence only just passed its checks, so its error may be too small. "
            f"{NAMES[pooled.method]} failed in {len(faults)} of {len(runs)} replicates. In one: {faults[0]}"
        )


def imprecision(results: Sequence[Result], pooled: Pooled) -> Iterator[str]:
    """Warn if the log evidence misses the study's precision, and say how many replicates would reach it."""
    target = min((result.precision for result in results if result.precision is not None), default=math.inf)
    if math.isfinite(pooled.se) and pooled.se > PRECISION_SLACK * target:
        used = len(_with_headline_estimator(results, pooled))
        needed = len(results) - used + math.ceil(used * (pooled.se / target) ** 2 - 1e-9)
        yield (
            f"The log evidence has a standard error of {pooled.se:.2g}, where `precision` asks for "
            f"{target:g}. About {needed:,} `replicates` like these would reach that."
        )


def old_fits(models: Mapping[str, Sequence[Result]]) -> Iterator[str]:
    """Warn, once for all models, of fits that were stored before there was a reverse check."""
    labels = [
        name if old == len(results) else f"{name} ({old} of {len(results)} replicates)"
        for name, results in models.items()
        if (old := sum(map(is_format_1, results)))
    ]
    if labels:
        yield (
            f"The stored fits of {', '.join(labels)} predate the reverse check, so a log evidence from them "
            "can be too low with no sign of it. `hlba run` doesn't refit them by itself. To get the check, "
            "delete the model's files under fits/ and run again, or run with a new `--out`"
            + (
                "."
                if all(result.sampler == "smc" for results in models.values() for result in results)
                else ". It comes with the `smc` sampler."
            )
        )


def _with_headline_estimator(results: Sequence[Result], pooled: Pooled) -> list[Result]:
    return [result for result in results if pooled.method in result.outcome.evidence]


def _mixing_fault(result: Result, diagnostics: Sequence[Diagnostics]) -> str:
    """Name the worst R-hat in a sentence if the chains haven't mixed, and otherwise return ""."""
    rhat = Diagnostics.pooled(diagnostics).rhat
    if rhat is None or has_mixed(rhat):
        return ""
    name = monitored(result.design, result.outcome.draws)[0][np.argmax(rhat)]
    return (
        f"The chains haven't mixed: R-hat is {rhat.max():.2f} for {name}, and should be at most {RHAT_LIMIT}."
    )


def _lowest_ess(result: Result, diagnostics: Sequence[Diagnostics]) -> tuple[str, float]:
    """Return the name and value of the lowest pooled ESS, bulk or tail. Draws that never move count as 0."""
    names, pooled = monitored(result.design, result.outcome.draws)[0], Diagnostics.pooled(diagnostics)
    sizes = np.nan_to_num(np.r_[pooled.ess, pooled.ess_tail])
    return [*names, *(f"{name} (in its tails)" for name in names)][np.argmin(sizes)], sizes.min()


def _remedy(sampler: Sampler) -> str:
    """Say how to get better draws from this sampler."""
    if sampler == "smc":
        return "Remove any `smc` settings that the study states, or ask for a smaller `precision`."
    return f"Raise `{sampler}.burn_in` and `{sampler}.iterations`, or use the `smc` sampler."
