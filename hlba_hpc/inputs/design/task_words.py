"""What the trials say about their task, and how a model's parameters point, in words."""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.description import described_variables
from hlba_hpc.inputs.design.model_arrays import NEITHER, TIMEOUT, Design, Trials
from hlba_hpc.wording import counted


def task_rows(trials: Trials) -> Iterator[tuple[str, str]]:
    """Yield the labelled rows that describe the task in `hlba check`."""
    if trials.available is not None:
        yield "on offer", f"{_offer_counts_in_words(trials)} of the responses race on a trial"
    if trials.withheld is not None:
        count = int((trials.response == TIMEOUT).sum())
        yield "withheld", f"{trials.responses[trials.withheld]}, on {counted(count, 'trial')}, with no RT"
    if trials.is_partly_scored:
        yield "no correct response", f"{_count_of_unscored(trials)}, which count in no accuracy"
    if trials.deadline is not None:
        yield "deadline", f"{_extent(trials.deadline)} s"
    if trials.window is not None:
        yield "RT window", f"{_window_text(trials)}; the likelihood is conditional on it"
    for name, history in trials.history.items():
        yield name, f"the previous trial's {history.of}, taken before exclusions and within any block"


def task_sentences(trials: Trials) -> Iterator[str]:
    """Yield the sentences that describe the task in the methods paragraph."""
    if trials.available is not None:
        yield f"On each trial, only the {_offer_counts_in_words(trials)} responses on offer raced."
    if trials.is_partly_scored:
        yield f"No response was the correct one on {_count_of_unscored(trials)}, which were fitted too."
    if trials.withheld is not None:
        assert trials.deadline is not None
        yield (
            f"The response “{trials.responses[trials.withheld]}” was given by withholding, on "
            f"{counted(int((trials.response == TIMEOUT).sum()), 'trial')}. Its likelihood was the "
            f"probability that no other response came before the deadline of {_extent(trials.deadline)} s."
        )
    elif trials.deadline is not None:
        late = counted(int((trials.response == TIMEOUT).sum()), "trial")
        deadline = _extent(trials.deadline)
        yield (
            f"The {late} that reached the deadline of {deadline} s with no response entered the likelihood "
            "as censored."
        )
    if trials.window is not None:
        yield f"The likelihood was conditional on the window of RTs that were kept ({_window_text(trials)})."
    for name, history in trials.history.items():
        yield f"The factor “{name}” was the {history.of} of the block's previous trial, before exclusions."


def convention_of(design: Design, past: bool = False) -> str:
    """Say how to read a model's parameters, in one sentence with no full stop. It may be empty."""
    own = design.family.convention
    own = own.replace(" are ", " were ").replace(" is ", " was ") if past else own
    text = "; ".join(filter(None, [own, *direction_clauses(design, past)]))
    return text[:1].upper() + text[1:]


def direction_clauses(design: Design, past: bool = False) -> Iterator[str]:
    """Yield the clauses that name the boundaries, and say to which response each quantity belongs."""
    trials, be, ending = design.trials, "was" if past else "is", "ed" if past else "s"
    if trials.is_partly_scored and any(
        "match" in described_variables(x) for x in design.description.values()
    ):
        yield f"where no response {be} correct, match {be} “{NEITHER}” for every accumulator"
    if design.upper_boundary is None:
        return
    lower, upper = (f"“{response}”" for response in trials.responses)
    yield f"the upper boundary {be} {upper}, and the lower {lower}"
    for quantity in design.family.quantities:
        if quantity.towards == "correct" and (trials.stimulus >= 0).any():
            zero = f", and {quantity.name} {be} 0 where there {be} none" * trials.is_partly_scored
            yield f"a positive {quantity.name} point{ending} to the correct response{zero}"
        elif quantity.towards == "correct":
            yield f"a positive {quantity.name} point{ending} to {upper}"
        elif quantity.towards:
            yield f"{quantity.name} above {quantity.mirror / 2:g} favour{ending} {upper}"


def _count_of_unscored(trials: Trials) -> str:
    return counted(int((trials.stimulus < 0).sum()), "trial")


def _offer_counts_in_words(trials: Trials) -> str:
    return " or ".join(map(str, np.unique(trials.offered())))


def _extent(times: Floats) -> str:
    """Write the least and the greatest of these times, or just one if they are equal."""
    return "–".join(dict.fromkeys(f"{x:.4g}" for x in (times.min(), times.max())))


def _window_text(trials: Trials) -> str:
    assert trials.window is not None
    low, high = map(_extent, trials.window.T)
    text = f"from {low} s on" if high == "inf" else f"from {low} to {high} s"
    return text + " (its limits differ between subjects or trials)" * ("–" in text)
