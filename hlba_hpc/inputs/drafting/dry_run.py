"""Reads the trials as a draft says, to mend what that shows up and to ask about what stays in doubt."""

import unicodedata

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Trials
from hlba_hpc.inputs.drafting.choice_keys import STRAY_SHARE
from hlba_hpc.inputs.drafting.data_section import Draft
from hlba_hpc.inputs.tables.table import Table
from hlba_hpc.inputs.trials.combined_table import with_made_columns
from hlba_hpc.inputs.trials.exclusions import MissingValues, Selection
from hlba_hpc.inputs.trials.misread_columns import column_foretelling_response, suspicions
from hlba_hpc.inputs.trials.responses import StrayResponses
from hlba_hpc.inputs.trials.timing import ImpossibleTimes
from hlba_hpc.inputs.trials.trials import trials_from_table
from hlba_hpc.wording import counted, listing, quoted

_ATTEMPTS = 8
_ABOVE_CHANCE = 0.05


def dry_run(data: Draft, table: Table) -> tuple[Trials, Selection] | None:
    """Read the trials as the draft says, mending it as needed. If that fails, say so and return None."""
    try:
        trials, selection = _read_and_mend(data, table)
        if _recode_other_spellings(data, table, trials, selection):
            trials, selection = _read_and_mend(data, table)
        has_keys = data.keys.get("correct") and trials.responses != MATCH_LEVELS
        if has_keys and (shown := column_foretelling_response(trials, selection)):
            why = f"{quoted(data.keys['response'])} follows {quoted(shown)} even on errors"
            data.set("response", None, f"{why}, as a corrected key does, so correct races against error")
            trials, selection = _read_and_mend(data, table)
    except InputError as error:
        if not data.questions:  # The answers to open questions may well mend this.
            data.confirm(f"the draft can't be read as it is. {error}")
        return None
    for suspicion in suspicions(trials, selection):
        if not data.is_open(suspicion.key):
            data.confirm(suspicion.text)
    _ask_about_low_accuracy(data, trials)
    _ask_about_lost_trials(data, trials)
    return trials, selection


def _read_and_mend(data: Draft, table: Table) -> tuple[Trials, Selection]:
    """Read the trials, and add the key that each refusal asks for until they can be read."""

    def read() -> tuple[Trials, Selection]:
        return trials_from_table(with_made_columns([table], data.spec)[0], data.spec)

    for _ in range(_ATTEMPTS):
        try:
            return read()
        except StrayResponses as error:
            data.add("exclude", data.keys["response"], error.strays, "guessed: stray responses")
        except MissingValues as error:
            data.set("missing", "exclude", f"for rows without {quoted(error.column)}; each is counted")
        except ImpossibleTimes:
            data.set("rt_range", [0.1, 30], "in seconds; some times are not above 0")
    return read()


def _recode_other_spellings(data: Draft, table: Table, trials: Trials, selection: Selection) -> bool:
    """Take back each stray response that is a usual one with caps lock on, say. Tell whether any was."""

    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().strip(".! ") or text

    name = data.keys["response"]
    strays = data.keys.get("exclude", {}).get(name, [])
    if not strays or trials.responses == MATCH_LEVELS:
        return False
    given = [*table.columns[name].values(selection.kept), *strays]
    levels = {key: [text for text in given if plain(text) == plain(key)] for key in trials.responses}
    if twins := [text for texts in levels.values() for text in texts if text in strays]:
        data.remove("exclude", name, twins)
        data.add("recode", name, {"column": name, "levels": levels}, "guessed: joins a response's spellings")
    return bool(twins)


def _ask_about_low_accuracy(data: Draft, trials: Trials) -> None:
    scored = (trials.response != TIMEOUT) & (trials.stimulus >= 0)
    accuracy = np.mean((trials.response == trials.stimulus)[scored]) if scored.any() else 1
    if accuracy < 1 / len(trials.responses) + _ABOVE_CHANCE:
        key = "correct" if data.keys.get("correct") else "stimulus"
        data.confirm(
            f"accuracy would be {accuracy:.0%}, which may be no better than chance. Check `{key}`. If its "
            "values are the other way round, turn them with `recode`."
        )


def _ask_about_lost_trials(data: Draft, trials: Trials) -> None:
    """Ask about guesses that cost many answered trials, since those guesses are probably wrong."""
    response = data.keys.get("response")
    losses = {
        reason: sum(counts.values())
        for reason, counts in trials.excluded.items()
        if reason.endswith("is missing")
        or reason.startswith("rt ")
        or (reason.startswith(f"{response} is") and "empty" not in reason)
    }
    if (lost := sum(losses.values())) > STRAY_SHARE * len(trials.rt):
        data.confirm(
            f"the draft leaves out {counted(lost, 'row')} that may be trials: {listing(losses)}. Check the "
            "columns that it names. If a response is a real choice, take it out of `exclude`, and list all "
            "in `responses`."
        )
