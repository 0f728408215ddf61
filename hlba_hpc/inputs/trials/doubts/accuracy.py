"""Is accuracy what a real task gives, for every subject and in every condition?"""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.inputs.tables.conventions import RECORDS, headings_for, headings_like
from hlba_hpc.inputs.trials.doubts.reading import MOST_LEVELS, SURELY, Doubt, Reading
from hlba_hpc.wording import listing, quoted

_ABOVE_CHANCE = 0.05


def doubt_accuracy(reading: Reading) -> Iterator[Doubt]:
    """Yield the first sign that the correct responses aren't those that the study says."""
    trials, spec = reading.trials, reading.selection.spec
    scored = reading.answered[trials.stimulus[reading.answered] >= 0]
    if len(scored) and len(trials.responses) > 1:
        key = "correct" if spec.correct else "stimulus"
        yield from [Doubt(key, finding) for finding in _findings(reading, scored, key)][:1]


def _findings(reading: Reading, scored: Ints, key: str) -> Iterator[str]:
    trials = reading.trials
    right = (trials.choices() == trials.stimulus)[scored]
    # With accuracy alone the number of choices is unknown, and two is the commonest.
    chance = 1 / trials.offered()[scored]

    def far_below(codes: Ints) -> Flags:
        """Mark the codes whose accuracy is surely below that of guessing."""
        hits, mean, variance = (np.bincount(codes, own) for own in (right, chance, chance * (1 - chance)))
        return np.asarray(hits < mean - SURELY * np.sqrt(variance))

    if len(below := np.flatnonzero(far_below(trials.subject[scored]))):
        names = [trials.subjects[subject] for subject in below]
        remedy = f"If the values of `data.{key}` are the other way round, turn them with `data.recode`."
        if len(names) < len(trials.subjects) / 4:
            remedy = f"If it is a slip of theirs, leave them out with `min_accuracy: {chance.mean():.2g}`."
        yield (
            f"Accuracy is far below chance for subject{'s' * (len(names) > 1)} {listing(names)}. Check that "
            f"responses and stimuli aren't swapped, as they are by counterbalanced keys. {remedy}"
        )
    yield from _swapped_keys(reading, scored)
    for name in _conditions(reading):
        factor = reading.factor(name)
        codes = factor.codes[scored]
        # A level that has nothing but errors records the outcome, and is no condition.
        for level in np.flatnonzero(far_below(codes) & (np.bincount(codes, right) > 0))[:1]:
            yield (
                f"Accuracy is {right[codes == level].mean():.0%} where {quoted(name)} is "
                f"{quoted(factor.levels[level])}, which is far below chance. If the keys or the rule are "
                f"turned round there, `data.{key}` needs a column that allows for it."
            )
    if right.mean() < chance.mean() + _ABOVE_CHANCE:
        yield (
            f"Accuracy is {right.mean():.0%}, which may be no better than chance. Check that `data.{key}` is "
            "the right column."
        )


def _conditions(reading: Reading) -> list[str]:
    """List the columns of few values, without the records of what the subject did."""
    few = [name for name in reading.others if reading.sizes[name] <= MOST_LEVELS]
    records = set(headings_like(RECORDS, few)) - set(headings_for("occasion", few))
    return [name for name in few if name not in records]


def _swapped_keys(reading: Reading, scored: Ints) -> Iterator[str]:
    """Find a stimulus whose commonest response is wrong. With three keys, accuracy can hide that."""
    trials = reading.trials
    count, names = len(trials.responses), trials.responses
    pairs = trials.stimulus[scored].astype(np.int64) * count + trials.choices()[scored]
    for stimulus, given in enumerate(np.bincount(pairs, minlength=count**2).reshape(count, count)):
        if count > 2 and given.max() - given[stimulus] > SURELY * np.sqrt(given.max() + given[stimulus]):
            yield (
                f"When {quoted(names[stimulus])} is correct, the commonest response is "
                f"{quoted(names[given.argmax()])}. Check that the keys are matched to the right stimuli."
            )
