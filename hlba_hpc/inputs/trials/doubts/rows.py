"""Are these rows the trials of a choice task, and these numbers their times?"""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import as_bool, means_nothing, value_key
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.tables.conventions import PRACTICE_PART, STOP_TRIAL, headings_for, matches
from hlba_hpc.inputs.trials.doubts.reading import MOST_LEVELS, Doubt, Reading, determines
from hlba_hpc.inputs.trials.timing import IF_WITHHELD
from hlba_hpc.wording import counted, quoted

_MANY = 0.25  # This is a share of the trials.
_SOME = 0.03
_SHORT = 0.55  # Practice has at most this share of the next block's trials.
_TOO_FAST = 0.15  # Hardly any choice takes fewer seconds.
_NARROWEST = 0.08  # The quartiles of real times lie further apart, as a share of their median.
_ENOUGH = 50


def doubt_rows(reading: Reading) -> Iterator[Doubt]:
    """Yield each sign of rows that are no plain trials, or of numbers that are no response times."""
    yield from [*_doubt_stop_signals(reading)][:1]
    yield from _doubt_timed_screens(reading)
    yield from [*_doubt_short_start(reading)][:1]
    yield from _doubt_times(reading)
    trials = reading.trials
    dropped = sum(sum(by.values()) for reason, by in trials.excluded.items() if reason.startswith("time-out"))
    if (share := ((trials.choices() == TIMEOUT).sum() + dropped) / (len(trials.rt) + dropped)) > _MANY:
        yield Doubt(
            "deadline",
            f"{share:.0%} of the trials are time-outs. If some of those rows are fixations or other screens, "
            "leave them out with `data.keep` or `data.exclude`."
            + f" {IF_WITHHELD}"
            * (trials.withheld is None),
        )


def _doubt_stop_signals(reading: Reading) -> Iterator[Doubt]:
    """Doubt trials that have a stop signal, whose responses are only those that outran it."""
    flags, delays = headings_for("stop signal", reading.others), headings_for("stop delay", reading.others)
    for name in sorted(reading.others, key=lambda name: name in delays):
        if name not in delays and reading.sizes[name] > MOST_LEVELS:
            continue
        factor = reading.factor(name)
        if name in delays:
            stops = [text for text in factor.levels if value_key(text)[:1] in "0123456789" and _is_on(text)]
        else:
            stops = [t for t in factor.levels if matches(STOP_TRIAL, t) or (name in flags and as_bool(t))]
        signalled: Flags = np.isin(np.array(factor.levels, object), stops)[factor.codes]
        finding = (
            f"{quoted(name)} suggests a stop-signal task, whose stop trials can't be fitted as plain ones."
        )
        if _SOME < signalled.mean() < 0.5:
            keys = {"exclude": {name: {"above": 0} if name in delays else stops}}
            yield Doubt("exclude", finding, "just the go trials are to be fitted", keys)
        elif name in delays and not reading.selection.ruled_out:
            yield Doubt("exclude", f"{finding} Leave them out with `data.exclude`.")


def _is_on(delay: str) -> bool:
    return not means_nothing(delay) and value_key(delay) != "0"


def _doubt_timed_screens(reading: Reading) -> Iterator[Doubt]:
    """Doubt a response that always comes at one time and is never correct, as on a screen of rest."""
    trials = reading.trials
    for code, name in enumerate(trials.responses if len(trials.responses) > 2 else ()):
        own = trials.response == code
        if (
            own.sum() > 2
            and np.ptp(trials.rt[own]) < 0.02 * trials.rt[own].max()
            and code not in trials.stimulus
        ):
            yield Doubt(
                "exclude",
                f"The response {quoted(name)} comes at {np.median(trials.rt[own]):g} s on all its "
                f"{counted(int(own.sum()), 'row')}, so nobody chose it.",
                "those rows are no trials",
                reading.exclusion_of(own),
            )


def _doubt_short_start(reading: Reading) -> Iterator[Doubt]:
    """Doubt a first block that is far shorter than the next, for most subjects, as practice is."""
    selection, order = reading.selection, reading.order
    if selection.spec.exclude_first or any(matches(PRACTICE_PART, reason) for reason in selection.excluded):
        return
    subject = reading.trials.subject[order]
    is_first = np.diff(subject, prepend=-1) > 0
    named = {*headings_for("occasion", reading.blocked), *headings_for("screen", reading.blocked)}
    ends = {
        name: np.diff(own[order], prepend=0) != 0 for name, own in reading.blocked.items() if name in named
    }
    for name, numbers in reading.counters.items():
        ends[name] = (np.diff(numbers[order], prepend=0) < 0) | (np.diff(numbers[order] < 0, prepend=False))
    for name, changes in ends.items():
        block = np.cumsum(changes | is_first) - 1
        sizes, starts = np.append(np.bincount(block), 0), block[is_first]
        has_more = np.diff(starts, append=block[-1] + 1) > 1
        is_short = has_more & (sizes[starts] <= _SHORT * sizes[starts + 1])
        if is_short.mean() > 0.75:
            marked = np.zeros(len(order), bool)
            marked[order] = np.isin(block, starts[is_short])
            keys, count = reading.exclusion_of(marked), int(np.median(sizes[starts]))
            advice = f" If that is practice, leave it out with `exclude_first: {count}` under `data`."
            finding = f"By {quoted(name)}, the subjects start with a short block of about {count} trials."
            yield Doubt("exclude", finding + advice * (not keys), "it is practice", keys)


def _doubt_times(reading: Reading) -> Iterator[Doubt]:
    """Doubt times that look transformed, or that are of some other event."""
    trials, spec = reading.trials, reading.selection.spec
    answered = trials.response != TIMEOUT
    if answered.sum() < _ENOUGH:
        return
    rt, fast = trials.rt[answered], (trials.rt[answered] < _TOO_FAST).mean()
    low, middle, high = np.quantile(rt, [0.25, 0.5, 0.75])
    advice = "Check that it holds the time from the stimulus to the response, and not a transform of that."
    if high - low < _NARROWEST * middle or determines(trials.subject[answered], (1e6 * rt).astype(np.int64)):
        yield Doubt("rt", f"The times in {quoted(spec.rt)} hardly vary, from {low:g} to {high:g} s. {advice}")
    elif fast > (2 * _SOME if spec.signed_rt else _MANY):
        yield Doubt("rt", f"{fast:.0%} of the times in {quoted(spec.rt)} are under {_TOO_FAST} s. {advice}")
