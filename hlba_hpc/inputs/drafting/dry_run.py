"""Reads the trials as a draft says, puts that reading to the test, and asks about every doubt."""

import unicodedata
from dataclasses import replace

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.combined_table import with_made_columns
from hlba_hpc.inputs.trials.doubts.choices import column_foretelling_response
from hlba_hpc.inputs.trials.doubts.every import doubts
from hlba_hpc.inputs.trials.doubts.predictors import Predictor, best_unused_predictor
from hlba_hpc.inputs.trials.doubts.reading import Reading
from hlba_hpc.inputs.trials.exclusions import MissingValues
from hlba_hpc.inputs.trials.responses import StrayResponses
from hlba_hpc.inputs.trials.timing import ImpossibleTimes
from hlba_hpc.inputs.trials.trials import trials_from_table
from hlba_hpc.wording import quoted

_ATTEMPTS = 8
_MOST_LISTED = 4


def dry_run(data: Draft, table: Table) -> tuple[Reading, Predictor | None] | None:
    """Read the trials as the draft says, mending it as needed. If that fails, say so and return None.

    Where no response is known to be correct, also return the column that the choices follow.
    """
    try:
        reading = _with_likely_remedies(data, table, _with_plain_responses(data, table))
    except InputError as error:
        if not data.questions:  # The answers to open questions may well mend this.
            data.confirm(f"the draft can't be read as it is. {error}")
        return None
    shown = None if (reading.trials.stimulus >= 0).any() else best_unused_predictor(reading)
    for doubt in doubts(replace(reading, used=[shown.name] if shown else [])):
        if not data.is_open(doubt.key):
            data.confirm(doubt.text)
    return reading, shown


def read_and_mend(data: Draft, table: Table, used: tuple[str, ...] = ()) -> Reading:
    """Read the trials, and add the key that each refusal asks for until they can be read."""

    def read() -> Reading:
        return Reading(*trials_from_table(with_made_columns([table], data.spec)[0], data.spec, used), used)

    for _ in range(_ATTEMPTS):
        try:
            return read()
        except StrayResponses as error:
            data.add("exclude", data.keys["response"], error.strays, "guessed: stray responses")
        except MissingValues as error:
            data.set("missing", "exclude", f"for rows without {quoted(error.column)}; each is counted")
        except ImpossibleTimes as error:
            are_many = len(error.texts) > _MOST_LISTED and data.keys["rt"] not in data.keys.get("exclude", {})
            data.add("exclude", data.keys["rt"], {"at_most": 0} if are_many else error.texts, "no times")
    return read()


def _with_plain_responses(data: Draft, table: Table) -> Reading:
    """Read the trials with a response's spellings joined, and without a key that only corrects an error."""
    reading = read_and_mend(data, table)
    if _recode_other_spellings(data, table, reading):
        reading = read_and_mend(data, table)
    has_keys = data.keys.get("correct") and reading.trials.responses != MATCH_LEVELS
    if has_keys and (shown := column_foretelling_response(reading.trials, reading.selection)):
        why = f"{quoted(data.keys['response'])} follows {quoted(shown)} even on errors"
        data.set("response", None, f"{why}, as a corrected key does, so correct races against error")
        reading = read_and_mend(data, table)
    return reading


def _with_likely_remedies(data: Draft, table: Table, reading: Reading) -> Reading:
    """Apply the remedy of each doubt that has one, and ask whether that was right."""
    for _ in range(_ATTEMPTS):
        mendable = (own for own in doubts(reading) if own.keys and own.key != "stimulus")
        if (doubt := next((own for own in mendable if not data.is_open(own.key)), None)) is None:
            break
        data.assume(doubt)
        reading = read_and_mend(data, table)
    return reading


def _recode_other_spellings(data: Draft, table: Table, reading: Reading) -> bool:
    """Take back each stray response that is a usual one with caps lock on, say. Tell whether any was."""

    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().strip(".! ") or text

    name, responses = data.keys["response"], reading.trials.responses
    strays = data.keys.get("exclude", {}).get(name, [])
    if not strays or responses == MATCH_LEVELS:
        return False
    given = [*table.columns[name].values(reading.selection.kept), *strays]
    levels = {key: [text for text in given if plain(text) == plain(key)] for key in responses}
    if twins := [text for texts in levels.values() for text in texts if text in strays]:
        data.remove("exclude", name, twins)
        data.add("recode", name, {"column": name, "levels": levels}, "guessed: joins a response's spellings")
    return bool(twins)
