"""Whether replicates found the same posterior.

Each test is Cochran's Q (Cochran 1954): with n_r effective draws of variance V in replicate r, the sum of
n_r (mean_r − pooled mean)² / V is χ² on one less than the number of replicates.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.storage.result import Result
from hlba_hpc.wording import quoted

FALSE_ALARMS = 0.001  # This is the chance that a test faults sound replicates, over all that it looks at.
ESS_SLACK = 2.0  # An ESS is itself an estimate, so the tests allow it to be this many times too high.
# A variance's log has a long tail towards 0, which mixes more slowly than its bulk.
VARIANCE_SLACK, VARIANCE_ESS = 4.0, 400
SUBJECT_ESS = 100  # A subject's draws are taken to be worth at most this many.
SUBJECT_DRAWS = 600  # Ranking more of each replicate's draws would add time and little else.
_RANK_VARIANCE = np.array(1 / 12)  # Ranks are uniform between 0 and 1.


def disagreements(results: Sequence[Result], diagnostics: Sequence[Diagnostics]) -> list[str]:
    """List what the replicates disagree on, as phrases that follow "on"."""
    if len(results) < 2:
        return []
    ess = np.fmax([own.ess for own in diagnostics], 1.0)
    means, variances = np.split(ess, [len(results[0].design.group.names)], axis=1)
    tests = (_compare_means, means), (_compare_variances, variances), (_compare_subjects, means)
    return [phrase for test, own in tests for phrase in test(results, own)]


def _compare_means(results: Sequence[Result], ess: Floats) -> Iterator[str]:
    """Name the group mean or effect that the replicates disagree on most, if any."""
    means, variance = _moments([result.outcome.draws.coefficients for result in results])
    if len(apart := _failing_columns(means, variance, ess / ESS_SLACK)):
        design, k = results[0].design, apart[0]
        kind = "the group mean of" if k < len(design.parameters) else "the effect"
        yield f"{kind} {design.group.names[k]} ({_range_in_words(means[:, k], '.3f', len(apart))})"


def _compare_variances(results: Sequence[Result], ess: Floats) -> Iterator[str]:
    """Name the variance that the replicates disagree on most, if any, by its log."""
    if not len(own := np.flatnonzero(results[0].design.group.has_variance)):
        return
    draws = [np.log(result.outcome.draws.covariance[..., own, own]) for result in results]
    means, variance = _moments(draws)
    if len(apart := _failing_columns(means, variance, np.minimum(ess, VARIANCE_ESS) / VARIANCE_SLACK)):
        name, typical = results[0].design.parameters[own[apart[0]]], np.exp(means[:, apart[0]])
        yield f"the variance of {name} ({_range_in_words(typical, '.2g', len(apart))})"


def _compare_subjects(results: Sequence[Result], ess: Floats) -> Iterator[str]:
    """Compare the subjects' draws by their ranks, and by the ranks of their distances from the median."""
    design, draws = results[0].design, [result.outcome.draws.alpha for result in results]
    draws = [x.reshape(-1, *x.shape[2:]) for x in draws]
    draws = [x[:: -(-len(x) // SUBJECT_DRAWS)] for x in draws]
    subjects, size = draws[0].shape[1:]
    ranks = np.empty((len(draws), 2, subjects, size))
    replicate = np.repeat(np.arange(len(draws)), [len(x) for x in draws])
    for subject in range(subjects):
        pooled = np.concatenate([x[:, subject].T for x in draws], axis=1)
        ranks[:, 0, subject] = _mean_ranks(pooled, replicate)
        ranks[:, 1, subject] = _mean_ranks(np.abs(pooled - np.median(pooled, axis=1)[:, None]), replicate)
    ess = np.minimum(np.median(ess, axis=1), SUBJECT_ESS)
    ranks[..., ~design.group.varying] = 0.5  # A shared parameter is tested as a group mean.
    apart = _failing_columns(ranks.reshape(len(draws), -1), _RANK_VARIANCE, ess[:, None] / ESS_SLACK)
    if len(apart):
        is_spread, subject, d = np.unravel_index(apart[0], ranks.shape[1:])
        values = np.array([(np.std if is_spread else np.mean)(x[:, subject, d]) for x in draws])
        count = len(np.unique(apart % (subjects * size)))
        yield (
            f"the {'SD' if is_spread else 'mean'} of {design.parameters[d]} for subject "
            f"{quoted(design.trials.subjects[subject])} ({_range_in_words(values, '.3f', count)})"
        )


def _mean_ranks(values: Floats, replicate: Ints) -> Floats:
    """Return each replicate's mean rank in each row, from 0 to 1. Draws that are all equal rank alike."""
    scores = (np.arange(len(replicate)) + 0.5) / len(replicate)
    in_order = replicate[values.argsort(axis=1)]
    means = [(in_order == r) @ scores / count for r, count in enumerate(np.bincount(replicate))]
    return np.where(np.ptp(values, axis=1) > 0, means, 0.5)


def _moments(draws: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return each replicate's means, and the mean of their variances."""
    means = np.array([x.mean(axis=(0, 1)) for x in draws])
    return means, np.mean([x.var(axis=(0, 1)) for x in draws], axis=0)


def _failing_columns(means: Floats, variance: Floats, ess: Floats) -> Ints:
    """Return the columns that fail Cochran's Q test with Bonferroni's correction, worst first."""
    centre = (ess * means).sum(axis=0) / ess.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        q = (ess * (means - centre) ** 2).sum(axis=0) / variance
    failed = np.flatnonzero(chdtrc(len(means) - 1, q) < FALSE_ALARMS / len(q))
    return failed[np.argsort(-q[failed], kind="stable")]


def _range_in_words(values: Floats, style: str, count: int) -> str:
    return f"from {values.min():{style}} to {values.max():{style}}" + f"; also {count - 1} more" * (count > 1)
