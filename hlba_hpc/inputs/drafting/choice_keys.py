"""Writes the keys `response`, `stimulus` and `correct` of a draft, from the columns that were guessed."""

import re

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import as_bool, header_key, means_nothing, value_key
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.inputs.drafting.column_values import comes_in_runs, likely_scores, value_counts
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.drafting.outcome_columns import MOSTLY_RIGHT, Outcomes, Score
from hlba_hpc.inputs.drafting.times import Times
from hlba_hpc.inputs.schema.data_spec import RT_SIGN
from hlba_hpc.inputs.tables.conventions import RECORDS, headings_for, headings_like, outcome_word
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.doubts.predictors import Predictor
from hlba_hpc.inputs.trials.doubts.reading import Reading
from hlba_hpc.wording import counted, listing, quoted

_STRAY_SHARE = 0.1  # Stray key presses make up at most this share of the trials.
_PLAINLY = 0.7  # A column that predicts this share of the choices is what they were about.
_RARE_KEY = 0.02
_FEW = 6  # A column of choices or scores has at most so many values, with its codes for none.
_OTHER_CODES = (
    "Other codes than 1 and 0 need `recode: {NAME: {column: NAME, levels: {correct: [VALUE], error: "
    "[VALUE]}}}`."
)


def state_choices(data: Draft, table: Table, rows: Flags, times: Times, found: Outcomes) -> None:
    """Write the keys for what was answered and what was correct. `rows` are the answered trials."""
    if times.negative is not None:
        _state_signed_rt(data, table, rows, times.negative, found)
    if found.response and found.stimulus and not (found.score and _has_many_foils(table, rows, found)):
        _state_column(data, table, rows, "response", found.response, "the choice made")
        _state_stimulus(data, table, rows, found.stimulus, found.keys)
    elif found.score:
        _state_response_beside_score(data, table, rows, found.response, found.score)
        _state_score(data, table, rows, found.score, found.response)
    elif found.response:
        _state_column(data, table, rows, "response", found.response, "the choice made")
        advice = "none found; name the column of the response that was correct, if there is one"
        data.set("stimulus", None, advice)
    elif times.negative is not None:
        why = "guessed: only the time's sign says what it was"
        if (~times.negative[rows]).mean() > MOSTLY_RIGHT:
            data.set("response", None, why)
            data.set("correct", RT_SIGN, "guessed: a negative time is an error")
        else:
            data.set("response", RT_SIGN, why)
            data.set("stimulus", None, "none found")
    else:
        ask_for_response(data, table, rows)
    is_named = any(headings_for(role, [found.stimulus or ""], data.tool) for role in ("stimulus", "correct"))
    if found.stimulus and not found.score and not is_named:
        data.confirm(
            f"the draft takes {quoted(found.stimulus)} for the response that was correct, since the choices "
            "follow it. If it is something else, such as a cue, name another `stimulus`, or write null and "
            "give each model a `v` without `match`."
        )
    if found.score and not found.score.is_sure and not found.stimulus:
        data.confirm(
            f"the draft takes {quoted(found.score.name)} to say whether each response was correct. If it is "
            "something else, such as a reward, change `correct`."
        )


def ask_for_response(data: Draft, table: Table, rows: Flags) -> None:
    """Ask for the column of responses, and list those of few values that change from trial to trial."""
    held = {name: own.values(rows) for name, own in table.columns.items() if len(own.used(rows)) <= _FEW}
    likely = [name for name in held if len(held[name]) > 1 and not comes_in_runs(table.columns[name], rows)]
    likely.sort(key=lambda name: not headings_like(RECORDS, [name]))
    perhaps = "; ".join(f"{quoted(name)} holds {listing(sorted(held[name]), 4)}" for name in likely[:6])
    data.ask(
        "response",
        f"no column is named like a choice and has two timed responses. {perhaps}{'. ' * bool(perhaps)}Write "
        "its name here, and add `stimulus: NAME` for the column of the response that was correct. If none is "
        "correct, add `stimulus: null`, and give each model `v: ~ 0 + accumulator`. If a column says only "
        f"whether each was correct, write null here, and add `correct: NAME`. {_OTHER_CODES} A go/no-go task "
        "also needs `withheld`.",
    )


def ask_about_unscored(data: Draft, reading: Reading, shown: Predictor | None) -> None:
    """Ask which responses were correct, unless the choices plainly follow a column and no other may say."""
    table, response = reading.selection.table, data.keys["response"]
    named = [name for name, rank in headings_for("stimulus", reading.others).items() if rank <= 2]
    named += [name for role in ("correct", "error") for name in headings_for(role, reading.others)]
    hints = [*named, *filter(None, [likely_scores(table, {"0", "1", "", "na", "nan"})])]
    hints = [name for name in dict.fromkeys(hints) if name != response and reading.sizes.get(name, 0) <= 12]
    if shown and shown.is_counterbalanced and not shown.is_measurement:
        finding = (
            f"the choices follow {quoted(shown.name)}, but with other keys in different subjects. That needs "
            "a column of the right response, or of whether each was right: add one if there is none."
        )
    elif shown and (
        hints or shown.hits < _PLAINLY or shown.is_measurement != shown.is_signed or shown.is_counterbalanced
    ):
        finding = f"the choices follow {quoted(shown.name)} on {shown.hits:.0%} of the trials."
    elif not shown and (hints or not _are_graded(reading.trials)):
        finding = f"no column predicts {quoted(response)} ({listing(reading.trials.responses, 4)})."
    else:
        return
    perhaps = "".join(f" {quoted(n)} holds {listing(reading.factor(n).levels, 4)}." for n in hints[:3])
    data.confirm(
        f"no column is known to say which response was correct, and {finding}{perhaps} If a column holds the "
        "right response, name it as `stimulus`, with `recode` if its labels differ. If one says whether the "
        f"response was right, as {quoted(response)} itself may, add `correct: NAME` and write `response: "
        f"null`. {_OTHER_CODES} In either case, write `match` for `accumulator` in `v`, and delete any model "
        "called bias. If no response is right, let `v` follow what was offered. Values that each option "
        "has go in `by_response`."
    )


def _are_graded(trials: Trials) -> bool:
    """Tell whether the responses are two words of which one prevails, as `better` does over `worse`."""
    are_words = all(len(name) > 2 and name.isalpha() and as_bool(name) is None for name in trials.responses)
    given = np.bincount(trials.response[trials.response != TIMEOUT])
    return are_words and len(trials.responses) == 2 and bool(given.max() > MOSTLY_RIGHT * given.sum())


def _state_column(data: Draft, table: Table, rows: Flags, key: str, name: str, meaning: str) -> None:
    """Set a key to a column's name, with a comment that shows some of its values."""
    values = [text for text in table.columns[name].values(rows) if not means_nothing(text)]
    data.set(key, name, f"guessed: {meaning} ({listing(values, 3)})")


def _state_signed_rt(data: Draft, table: Table, rows: Flags, negative: Flags, found: Outcomes) -> None:
    why = f"guessed: the sign of {counted(negative.sum(), 'negative time')} marks the response"
    data.set("signed_rt", True, why)
    names = [name for name in (found.response, found.score and found.score.name) if name]
    columns = [table.columns[name] for name in names]
    by_sign = (set(own.values(rows & negative)).isdisjoint(own.values(rows & ~negative)) for own in columns)
    if names and not any(by_sign):
        data.ask(
            "signed_rt",
            f"some times are negative, but not just those of one value of {listing(names)}. If their size "
            "is the response time, write true here. If not, write false, and leave the negative ones out "
            f"with `{data.keys['rt']}: {{at_most: 0}}` under `exclude`.",
        )


def _has_many_foils(table: Table, rows: Flags, found: Outcomes) -> bool:
    """Tell whether responses that are never correct are too common to be slips."""
    assert found.response is not None
    assert found.stimulus is not None
    stimuli, keys = table.columns[found.stimulus].values(rows), found.keys or {}
    right = {value_key(keys.get(text, text)) for text in stimuli}
    given = value_counts(table.columns[found.response], rows)
    return sum(n for text, n in given.items() if value_key(text) not in right) > _STRAY_SHARE * rows.sum()


def _state_stimulus(data: Draft, table: Table, rows: Flags, name: str, keys: dict[str, str] | None) -> None:
    """Set `stimulus`, through a recode if `keys` must translate its values into responses."""
    if keys is None:
        _state_column(data, table, rows, "stimulus", name, "the response that was correct")
        return
    new = _unused_name(table, "right_response")
    data.set("stimulus", new, "the response that was correct")
    levels = {key: [text for text in keys if keys[text] == key] for key in sorted(set(keys.values()))}
    why = "guessed: names the stimuli like the responses"
    data.add("recode", new, {"column": name, "levels": levels}, why)


def _state_response_beside_score(
    data: Draft, table: Table, rows: Flags, response: str | None, score: Score
) -> None:
    """Set `response` if it has two values, as only then does a score tell which was correct."""
    why = "none found"
    if response:
        given = value_counts(table.columns[response], rows)
        right = value_counts(table.columns[response], rows & table.columns[score.name].isin(score.right))
        keys = [text for text in right if right[text] >= _RARE_KEY * rows.sum() and not means_nothing(text)]
        are_two = len(set(map(value_key, keys))) == len(keys) == 2
        if are_two and sum(given[key] for key in keys) >= (1 - _STRAY_SHARE) * rows.sum():
            _state_column(data, table, rows, "response", response, "the choice made")
            if strays := [text for text in given if text not in keys and not means_nothing(text)]:
                data.add("exclude", response, strays, "guessed: stray responses")
            return
        why = f"no column says which value of {quoted(response)} was correct"
    data.set("response", None, f"{why}, so the race is between correct and error")


def _state_score(data: Draft, table: Table, rows: Flags, score: Score, response: str | None) -> None:
    """Set `correct`, through a recode unless the column holds plain true and false."""
    column, wrong = table.columns[score.name], score.wrong
    filled = column.values(rows & ~blank_rows(column))
    others = [text for text in filled if text not in (*score.right, *wrong)]
    why = "guessed from the column's name and values"
    if not wrong and (empty := rows & column.isin([""])).any():
        wrong, why = [""], "guessed: it has no false, so an empty cell is an error"
        keys = table.columns[response] if response else None
        is_trial = keys and keys.isin(keys.values(rows & column.isin(score.right)))[empty].mean() > 0.5
        if not is_trial or 3 * empty.sum() > rows.sum() or len(column.values(rows & blank_rows(column))) > 1:
            data.confirm(
                f"{quoted(score.name)} is true or empty, and never false. The draft takes its "
                f"{empty.sum():,} empty cells for errors. If some of those rows are no trials, leave them "
                "out with `keep` or `exclude`."
            )
    elif score.is_plain and not others:
        _state_column(data, table, rows, "correct", score.name, "whether the response was correct")
        return
    new = _unused_name(table, "outcome")
    data.set("correct", new, "whether the response was correct")
    levels = {"correct": score.right, "error": wrong, "NA": others}  # NA is a missing value.
    levels = {level: values for level, values in levels.items() if values}
    data.add("recode", new, {"column": score.name, "levels": levels}, why)
    if not others:
        _recode_condition_in_score(data, table, score)


def _recode_condition_in_score(data: Draft, table: Table, score: Score) -> None:
    """Make a condition of labels that hold one beside the score, such as congruent_correct."""
    levels: dict[str, list[str]] = {}
    for text in (*score.right, *score.wrong):
        words = [word for word in re.split(r"[\W_]+", text) if outcome_word(value_key(word)) is None]
        levels.setdefault("_".join(words), []).append(text)
    if len(levels) > 1 and all(level and set(texts) & set(score.right) for level, texts in levels.items()):
        recode = {"column": score.name, "levels": dict(sorted(levels.items()))}
        data.add("recode", _unused_name(table, "condition"), recode, "guessed: the rest of those labels")


def _unused_name(table: Table, name: str) -> str:
    while name in map(header_key, table.columns):
        name += "2"
    return name
