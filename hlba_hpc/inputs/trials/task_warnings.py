"""Signs of a kind of task that the study doesn't state, each with the keys that state it."""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Factor, Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.tables.conventions import RECORDS, headings_like
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import counted, listing, quoted

_ENOUGH = 20  # A condition needs this many trials to show anything.
_EXPECTED = 5  # Where this many trials are expected, finding none is unlikely to be chance.
_PILE = 0.01  # A pile holds at least this share of the responses.
_ENOUGH_FOR_A_TAIL = 200
_BINS = 10


def task_warnings(trials: Trials, spec: DataSpec) -> Iterator[str]:
    if len(trials.responses) == 1 and spec.responses is None:
        yield (
            f"The only response is {quoted(trials.responses[0])}, so this is fitted as a simple RT task. "
            f"If it is one, say so with `responses: {as_yaml(trials.responses)}` under `data`. "
            "In a go/no-go task, keep the trials that have no response, and state `data.withheld` and "
            "`data.deadline`. Otherwise check `data.response`."
        )
    if trials.responses != MATCH_LEVELS and spec.available is None:
        offers = (_warning_of_offers(trials, name, factor) for name, factor in trials.factors.items())
        yield from [*filter(None, offers)][:1]
    if trials.withheld is None:
        yield from _warn_of_withholding(trials)
    if (trials.response != TIMEOUT).any():
        yield from [*_warn_of_piled_times(trials)] or _warn_of_missing_tail(trials, spec)


def _warning_of_offers(trials: Trials, name: str, factor: Factor) -> str:
    """Return a warning of a response that is never given and never correct at some level, or else ""."""
    known, shape = factor.codes >= 0, (len(factor.levels), len(trials.responses))
    given, correct, wrongly = np.zeros((3, *shape))
    answered = known & (trials.response != TIMEOUT)
    for counts, codes, rows in (
        (given, trials.choices(), known & (trials.choices() != TIMEOUT)),
        (correct, trials.stimulus, known & (trials.stimulus >= 0)),
        (wrongly, trials.response, answered & (trials.response != trials.stimulus)),
    ):
        np.add.at(counts, (factor.codes[rows], codes[rows]), 1)
    size, seen = given.sum(axis=1, keepdims=True), (given + correct) > 0
    expected = size * wrongly.sum(axis=0) / np.maximum(size.sum() - size, 1)
    # A factor that follows the stimulus has one correct response at each level, and may have few errors.
    is_telling = (expected >= _EXPECTED) | ((correct > 0).sum(axis=1, keepdims=True) > 1)
    is_choice = (size >= _ENOUGH) & ((given > 0).sum(axis=1, keepdims=True) > 1)
    absent = ~seen & seen.any(axis=0) & is_telling & is_choice
    if not absent.any():
        return ""
    responses, level = np.array(trials.responses, object), int(absent.any(axis=1).argmax())
    levels = {label: list(responses[~own]) for label, own in zip(factor.levels, absent, strict=True)}
    entry = as_yaml({"column": name, "levels": levels})
    return (
        f"Where {quoted(name)} is {quoted(factor.levels[level])}, {listing(responses[absent[level]])} is "
        "never given and never correct, but races all the same. If it wasn't on offer there, that gives "
        f"false effects of {quoted(name)}. Then add `available: {entry}` under `data`."
    )


def _warn_of_withholding(trials: Trials) -> Iterator[str]:
    """Warn of a stimulus or a condition that usually gets no response."""
    late, scored = trials.response == TIMEOUT, trials.stimulus >= 0
    if not late.any():
        return
    kinds = {"": Factor(trials.responses, trials.stimulus)} if scored.any() else {}
    factors = {name: own for name, own in trials.factors.items() if not headings_like(RECORDS, [name])}
    for name, factor in (kinds | factors).items():
        known = factor.codes >= 0
        size = np.bincount(factor.codes[known])
        share = np.bincount(factor.codes[known], late[known]) / np.maximum(size, 1)
        usual = np.flatnonzero((share > 0.5) & (size >= _ENOUGH))
        if len(usual) and share[size > 0].min() < 0.25:
            level = factor.levels[usual[0]]
            where = f"{quoted(name)} is {quoted(level)}" if name else f"{quoted(level)} is correct"
            yield (
                f"Where {where}, {share[usual[0]]:.0%} of the trials have no response, and are fitted as too "
                "slow. If doing nothing is an answer, as in a go/no-go task, name it with "
                f"`withheld: {'nogo' if name else as_yaml(level)}` under `data`."
            )
            return


def _warn_of_piled_times(trials: Trials) -> Iterator[str]:
    """Warn of many responses at one longest time, which is how programs log a trial without one."""
    answered = trials.response != TIMEOUT
    rt, response = trials.rt[answered], trials.response[answered]
    longest = float(rt.max())
    piled = rt >= 0.98 * longest  # A program logs it to within a frame or two.
    usual = np.sum(~piled & (rt >= 0.9 * longest))
    if piled.sum() < 3 * usual:  # Where many responses are slow, only ties show a pile.
        piled, usual = rt == longest, np.unique(rt, return_counts=True)[1][:-1].max()
    if piled.all() or piled.sum() < max(_EXPECTED, _PILE * len(rt), 3 * usual):
        return
    deadline = float(rt[piled].min())
    remedy = f"If these trials ran out of time, add `deadline: {deadline:.9g}` under `data`."
    first = response[piled][0]
    if trials.responses != MATCH_LEVELS and (piled == (response == first)).all():
        name = trials.responses[first]
        remedy = (
            f"All are {quoted(name)}, which has no other time. If that is answered by doing nothing, as in a "
            f"go/no-go task, add `withheld: {as_yaml(name)}` and `deadline: {deadline:.9g}` under `data`."
        )
    yield (
        f"{counted(int(piled.sum()), 'response')} ({piled.mean():.0%}) pile up at the longest time, "
        f"{longest:g} s. Fitted as real times, they distort every estimate. {remedy}"
    )


def _warn_of_missing_tail(trials: Trials, spec: DataSpec) -> Iterator[str]:
    """Warn of times that stop short where a slow tail would go on."""
    if spec.rt_window or spec.rt_range or spec.rt_outliers or spec.deadline is not None:
        return
    if trials.window is not None and np.isfinite(trials.window[:, 1]).all():
        return  # The likelihood allows for a comparison on the times, and for dropped time-outs.
    counts = np.histogram(trials.rt, _BINS)[0] if len(trials.rt) >= _ENOUGH_FOR_A_TAIL else np.zeros(_BINS)
    has_peak = min(counts[0], counts[-1]) < counts.max() / 3
    if has_peak and counts[-1] >= max(2 * _EXPECTED, 0.02 * len(trials.rt)):
        yield (
            f"The times stop short at {trials.rt.max():g} s, with no slow tail. If slower trials were "
            "removed or never recorded, the estimates are biased. Then state the limits in `data.rt_window`."
        )
