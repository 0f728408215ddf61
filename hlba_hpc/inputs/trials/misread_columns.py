"""Signs that a column isn't what the study takes it for. A draft asks about them; any other study warns."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.cell_text import verdict
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Trials
from hlba_hpc.inputs.tables.conventions import named_like, outcome_word
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.wording import listing, quoted

_SOME_ERROR_AMONG = 50  # trials
_FEW = 3  # errors: with fewer, a pattern among them may be chance
_MANY_TIMEOUTS = 0.25
_NEARLY_ALL = 0.95
_RUN = 10  # response times, which two sessions never share
_SAMPLE = 200_000  # trials, which are enough to show any of these


@dataclass(frozen=True)
class Doubt:
    key: str  # of `data`
    text: str


def doubts(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    yield from _about_subject(trials, selection)
    yield from _about_repeats(trials, selection)
    yield from _about_errors(trials, selection)
    yield from _about_response(trials, selection)
    if (share := (trials.choices() == TIMEOUT).mean()) > _MANY_TIMEOUTS:
        yield Doubt(
            "deadline",
            f"{share:.0%} of the trials are time-outs. If some of those rows are fixations or other screens, "
            "leave them out with `data.keep` or `data.exclude`.",
        )


def _about_subject(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    name, columns = selection.spec.subject, selection.table.columns
    if len(trials.subjects) == 1 and len([value for value in columns[name].values() if value]) == 1:
        others = [other for other in named_like("subject", columns) if len(columns[other].values()) > 1]
        yield Doubt(
            "subject",
            f"{quoted(name)} is {quoted(trials.subjects[0])} in every row, so all trials are fitted as one "
            f"subject's. If there are more people, name the column of their ids in `data.subject`"
            + (f": perhaps {listing(others, 3)}." if others else ", or use `data.from_path`."),
        )


def _about_repeats(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    """A folder may hold each person's file, and also one that gathers them."""
    seen: dict[tuple[int, bytes], str] = {}
    start = 0
    for source, span in selection.table.spans() if len(selection.table.sources) > 1 else ():
        own = slice(start, start := start + int(selection.kept[span].sum()))
        for subject, at in zip(*np.unique(trials.subject[own], return_index=True), strict=True):
            times = trials.rt[own][at : at + _RUN]
            twin = seen.setdefault((subject, times.tobytes()), source.name)
            if twin != source.name and len(np.unique(times)) > _RUN / 2:
                yield Doubt(
                    "path",
                    f"The times of subject {quoted(trials.subjects[subject])} start alike in {twin} and "
                    f"{source.name}. If they are the same trials, list one file in `data.skip`.",
                )
                return


def _about_errors(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    answered = trials.choices() != TIMEOUT
    is_scored = (trials.stimulus >= 0).any() and len(trials.responses) > 1
    if not is_scored or (trials.choices() != trials.stimulus)[answered].any():
        return
    spec, columns = selection.spec, selection.table.columns
    for name in named_like("correct", columns):
        values = columns[name].values(selection.kept)
        wrong = columns[name].isin([value for value in values if verdict(value) is False])[selection.kept]
        if all(verdict(value) is not None for value in values) and (wrong & answered).sum() >= _FEW:
            yield Doubt("response", _corrected(str(spec.response), str(spec.stimulus), name))
            return
    if answered.sum() >= _SOME_ERROR_AMONG:
        reasons = "; ".join(f"{sum(by.values()):,}: {reason}" for reason, by in trials.excluded.items())
        yield Doubt(
            "correct" if spec.correct else "stimulus",
            "No response is an error. "
            + (f"See whether the exclusions removed them all ({reasons}). " if reasons else "")
            + "If the errors were removed, put them back, since the model is fitted to them too. If an empty "
            "cell marks an error, say so with `data.recode`, and if a negative time does, with "
            "`data.signed_rt`. Otherwise check `data.response` and `data.stimulus`.",
        )


def _about_response(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    spec = selection.spec
    if trials.responses == MATCH_LEVELS:
        return
    if {outcome_word(name) for name in trials.responses} == {True, False} and len(trials.responses) > 2:
        yield Doubt(
            "response",
            f"The responses {listing(trials.responses, 4)} look like outcomes, not choices. Name the column "
            "of the key that was pressed in `data.response`.",
        )
    elif spec.correct and (shown := foretells_response(trials, selection)):
        yield Doubt("response", _corrected(str(spec.response), shown, spec.correct))


def _corrected(response: str, shown: str, correct: str) -> str:
    return (
        f"{quoted(response)} always follows from {quoted(shown)}, even where {quoted(correct)} marks an "
        "error. It may be the key by which the error was corrected, so it says nothing of a response bias. "
        f"Race correct against error, with `response: null` and `correct: {correct}` under `data`."
    )


def foretells_response(trials: Trials, selection: Selection) -> str:
    """A column of stimuli on which errors have the same response as correct trials. Empty if none is."""
    columns, kept = selection.table.columns, selection.kept
    answered = np.flatnonzero(trials.response != TIMEOUT)[:_SAMPLE]
    response, right = trials.response[answered], (trials.response == trials.stimulus)[answered]
    blocks = [columns[name].coding(kept)[kept] for name in named_like("block", columns)][:1]
    taken = {*named_like("response", columns), *named_like("correct", columns), selection.spec.response}
    for name in (name for name in named_like("shown", columns) if name not in taken):
        keys = [trials.subject, *blocks, columns[name].coding(kept)[kept]]
        cell = np.unique(np.array(keys)[:, answered], axis=1, return_inverse=True)[1].ravel()
        counts = np.zeros((cell.max(initial=0) + 1, len(trials.responses)))
        np.add.at(counts, (cell[right], response[right]), 1)
        usual, is_tested = counts.argmax(axis=1)[cell] == response, (counts.sum(axis=1) > 1)[cell]
        errors = is_tested & ~right
        if errors.sum() >= _FEW and min(usual[errors].mean(), usual[is_tested & right].mean()) >= _NEARLY_ALL:
            return name
    return ""


def predictor_warnings(trials: Trials, used: Collection[str]) -> Iterator[str]:
    remedy = "A model that depends on a trial's own outcome fits splendidly and means nothing. Leave it out."
    for name in used:
        if name in trials.factors and (outcome := restated_outcome(trials, trials.factors[name].codes)):
            yield f"The predictor {quoted(name)} tells {outcome}, so it looks like an outcome. {remedy}"
        elif name in trials.covariates and len(values := trials.covariates[name][:_SAMPLE]) > 10:
            rt = trials.rt[:_SAMPLE]
            ranks = np.argsort(np.argsort([values, rt], kind="stable"))
            if np.ptp(values) and np.ptp(rt) and np.abs(np.corrcoef(ranks)).min() > _NEARLY_ALL:
                yield f"The predictor {quoted(name)} follows the response time itself. {remedy}"
            elif outcome := restated_outcome(
                trials, np.unique(trials.covariates[name], return_inverse=True)[1]
            ):
                yield f"The predictor {quoted(name)} tells {outcome}, so it looks like an outcome. {remedy}"


def restated_outcome(trials: Trials, codes: Ints) -> str:
    """In words, the outcome that a factor gives away on every trial. Empty if there is none."""
    answered = np.flatnonzero(trials.choices() != TIMEOUT)[:_SAMPLE]
    codes, response = codes[answered].astype(np.int64), trials.choices()[answered]
    levels, right = len(np.unique(codes)), response == trials.stimulus[answered]
    if 10 * levels > len(codes) or (~right).sum() < _FEW:
        return ""
    if right.any() and len(np.unique(2 * codes + right)) == levels:
        return "whether each response was correct"
    if len(np.unique(codes * len(trials.responses) + response)) == levels > 1:
        return "which response was given"
    return ""
