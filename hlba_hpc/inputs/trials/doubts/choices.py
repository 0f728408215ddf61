"""Are the responses real choices, and the predictors known before them?"""

from collections.abc import Collection, Iterator

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inputs.cell_text import verdict
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Trials
from hlba_hpc.inputs.tables.conventions import headings_for, outcome_word
from hlba_hpc.inputs.trials.doubts.reading import Doubt, Reading
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.wording import listing, quoted

_SOME_ERROR_AMONG = 50  # Among this many trials, some error is expected.
_FEW = 3  # With fewer errors, a pattern among them may be chance.
_NEARLY_ALL = 0.95
_HARDLY = 0.003  # With fewer errors than this share, the lab may have blanked their times.
_SAMPLE = 200_000  # This many trials are enough to show any of these signs.


def doubt_choices(reading: Reading) -> Iterator[Doubt]:
    """Yield each sign that the column of responses holds something else."""
    yield from _doubt_absent_errors(reading.trials, reading.selection)
    yield from _doubt_response_column(reading.trials, reading.selection)


def _doubt_absent_errors(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    answered = (trials.choices() != TIMEOUT) & (trials.stimulus >= 0)
    is_scored = answered.any() and len(trials.responses) > 1
    errors, spec = int((trials.choices() != trials.stimulus)[answered].sum()), selection.spec
    lost = sum(sum(by.values()) for reason, by in trials.excluded.items() if spec.rt in reason.split())
    if not is_scored or errors > min(_HARDLY * answered.sum(), lost / 10):
        return
    columns = selection.table.columns
    for name in [name for name in headings_for("correct", columns) if name != spec.stimulus and not errors]:
        values = columns[name].values(selection.kept)
        wrong = columns[name].isin([value for value in values if verdict(value) is False])[selection.kept]
        if all(verdict(value) is not None for value in values) and (wrong & answered).sum() >= _FEW:
            yield Doubt("response", _corrected_key_message(str(spec.response), str(spec.stimulus), name))
            return
    if answered.sum() >= _SOME_ERROR_AMONG:
        reasons = "; ".join(f"{sum(by.values()):,}: {reason}" for reason, by in trials.excluded.items())
        yield Doubt(
            "correct" if spec.correct else "stimulus",
            f"{'Hardly any' if errors else 'No'} response is an error. "
            + (f"See whether the exclusions removed them all ({reasons}). " if reasons else "")
            + "If the errors were removed, put them back, since the model is fitted to them too. If an empty "
            "cell marks an error, say so with `data.recode`, and if a negative time does, with "
            "`data.signed_rt`. Otherwise check `data.response` and `data.stimulus`.",
        )


def _doubt_response_column(trials: Trials, selection: Selection) -> Iterator[Doubt]:
    spec = selection.spec
    if trials.responses == MATCH_LEVELS:
        return
    if {outcome_word(name) for name in trials.responses} == {True, False} and len(trials.responses) > 2:
        yield Doubt(
            "response",
            f"The responses {listing(trials.responses, 4)} look like outcomes, not choices. Name the column "
            "of the key that was pressed in `data.response`.",
        )
    elif spec.correct and (shown := column_foretelling_response(trials, selection)):
        yield Doubt("response", _corrected_key_message(str(spec.response), shown, spec.correct))


def _corrected_key_message(response: str, shown: str, correct: str) -> str:
    return (
        f"{quoted(response)} always follows from {quoted(shown)}, even where {quoted(correct)} marks an "
        "error. It may be the key by which the error was corrected, so it says nothing of a response bias. "
        f"Race correct against error, with `response: null` and `correct: {correct}` under `data`."
    )


def column_foretelling_response(trials: Trials, selection: Selection) -> str:
    """Find a column of stimuli that gives the response even on errors. Return "" if none does."""
    columns, kept = selection.table.columns, selection.kept
    answered = np.flatnonzero(trials.response != TIMEOUT)[:_SAMPLE]
    response, right = trials.response[answered], (trials.response == trials.stimulus)[answered]
    blocks = [columns[name].coding(kept)[kept] for name in headings_for("block", columns)][:1]
    taken = {*headings_for("response", columns), *headings_for("correct", columns), selection.spec.response}
    for name in (name for name in headings_for("shown", columns) if name not in taken):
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
    """Warn of each predictor that gives away the response, its accuracy or its time."""
    remedy = "A model that depends on a trial's own outcome fits splendidly and means nothing. Leave it out."
    for name in used:
        if name in trials.factors:
            codes = trials.factors[name].codes
        elif name in trials.covariates and len(values := trials.covariates[name][:_SAMPLE]) > 10:
            rt = trials.rt[:_SAMPLE]
            ranks = np.argsort(np.argsort([values, rt], kind="stable"))
            if np.ptp(values) and np.ptp(rt) and np.abs(np.corrcoef(ranks)).min() > _NEARLY_ALL:
                yield f"The predictor {quoted(name)} follows the response time itself. {remedy}"
                continue
            codes = np.unique(trials.covariates[name], return_inverse=True)[1]
        else:
            continue
        if outcome := restated_outcome(trials, codes):
            yield f"The predictor {quoted(name)} tells {outcome}, so it looks like an outcome. {remedy}"


def restated_outcome(trials: Trials, codes: Ints) -> str:
    """Say in words which outcome a factor gives away on every trial. Return "" if there is none."""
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
