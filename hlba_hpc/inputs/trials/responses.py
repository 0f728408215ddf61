"""Which accumulators race, which one won each trial, and which one should have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import natural_order, unwrapped, value_key, verdict
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT
from hlba_hpc.inputs.tables import conventions
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.table import Column, first_row
from hlba_hpc.inputs.trials import columns
from hlba_hpc.inputs.trials.columns import blank_rows, refuse_lookalikes, refuse_unlisted
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.no_correct import entry_for, rows_that_say_so
from hlba_hpc.wording import counted, listing, quoted

_STRAY_SHARE = 0.1
"""With nothing else to go by, a response is stray if it has less than this part of an even share."""


class StrayResponses(InputError):
    """The column of responses holds values, `strays`, that are probably no real response."""

    def __init__(self, message: str, strays: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.strays = list(strays)


@dataclass(frozen=True)
class Choices:
    """The names of the responses, with the given one and the correct one of each kept row."""

    responses: tuple[str, ...]
    response: Ints
    stimulus: Ints
    withheld: int | None = None


class ResponseColumns:
    """The columns that say what was answered. Without one of responses, correct races against error."""

    def __init__(self, selection: Selection, timed: Flags, no_correct: Flags) -> None:
        table, spec = selection.table, selection.spec
        self.no_correct = no_correct  # No response is the correct one in these rows.
        self.table, self.spec, self.timed = table, spec, timed  # `timed` marks the kept rows that have an RT.
        self.by_accuracy = spec.response not in table.columns
        self.name = str(spec.correct if self.by_accuracy else spec.response)
        self.column = table.columns[self.name]
        for key in (
            k for k in ("withheld", "available", "no_correct") if self.by_accuracy and getattr(spec, k)
        ):
            raise InputError(
                f"`data.{key}` needs the responses, but the table says only whether each was correct. Name "
                "the column of responses in `data.response`."
            )
        has_stimulus = spec.correct is None and spec.stimulus in table.columns
        self.stimulus = spec.stimulus if has_stimulus else None
        self.stated = None if self.by_accuracy else spec.responses or columns.stated_order(spec, self.name)
        self.recoded = self.column.order if self.name in spec.recode else ()
        # NA and None mean that no key was pressed, unless the study or the stimuli make them a response.
        self.words = {*(self.stated or ()), *self.recoded, spec.withheld or ""}
        if self.stimulus:
            shown = table.columns[self.stimulus]
            for word in self.column.values(timed & blank_rows(self.column)):
                if (timed & ~no_correct & shown.isin([word])).sum() > timed.sum() * _STRAY_SHARE / 2:
                    self.words.add(word)
        self.words.discard("")
        if self.stimulus and not spec.no_correct:
            self.no_correct = rows_that_say_so(selection, self.stimulus, self.words)

    def unanswered(self) -> Flags:
        """Mark the rows that have no response."""
        vocabulary = self.column.vocabulary()
        stated = [*self.spec.no_response, *filter(None, [self.spec.withheld])]
        marks = [found for mark in stated for found in vocabulary.find(mark)]
        rows = blank_rows(self.column, but=self.words) | self.column.isin(marks)
        if self.by_accuracy and self.spec.deadline is not None:  # Programs score a time-out as an error.
            errors = [value for value in self.column.values() if verdict(value) is False]
            rows |= self.column.isin(errors) & ~self.timed
        return rows

    def choices(self, selection: Selection, timeout: Flags, marked: Flags) -> Choices:
        """Code the kept rows' responses and stimuli, after dropping rows that lack a stimulus or a score.

        `marked` are the rows that `data.timeouts` marks, which are time-outs for certain.
        """
        spec, table = self.spec, self.table
        if self.stimulus:
            self._handle_unscored(
                selection, blank_rows(table.columns[self.stimulus], self.words), self.stimulus
            )
        elif spec.correct and spec.withheld:
            self._handle_unscored(selection, blank_rows(table.columns[spec.correct]), spec.correct)
        elif spec.correct:
            unscored = blank_rows(table.columns[spec.correct]) & ~marked
            # Where a program scores its time-outs, a row with no score is some other screen.
            scores_timeouts = (selection.kept & timeout & ~marked & ~unscored & ~self.timed).any()
            self._handle_unscored(
                selection, unscored if scores_timeouts else unscored & ~timeout, spec.correct
            )
        kept = selection.kept
        answered = kept & ~timeout
        scored = (kept if spec.withheld else answered) & ~self.no_correct
        correct = self._rows_scored_correct(spec.correct, scored) if spec.correct else None
        if self.by_accuracy:
            assert correct is not None
            return _choices_by_accuracy(correct[kept], timeout[kept])
        refuse_unlisted(table, self.name, answered)
        spelled = self._spellings(kept, answered, correct)
        names = self._ordered_responses(spelled)
        response = self.column.lookup({text: names.index(name) for text, name in spelled.items()})
        response[timeout] = TIMEOUT
        withheld = None if spec.withheld is None else names.index(counterpart(spec.withheld, list(names)))
        if self.stimulus:
            stimulus = self._stimuli_from_column(self.stimulus, names, kept & ~self.no_correct)
        elif correct is not None and withheld is not None:
            given = np.where(timeout, withheld, response)
            stimulus = self._stimuli_from_accuracy(correct, given, names, kept)
        elif len(names) == 1:
            stimulus = np.full(len(kept), -1)
        elif correct is not None and len(names) == 2 and (kept & timeout).any():
            if (kept & self.no_correct).any():
                raise table.refuse(
                    kept & timeout,
                    "after a time-out `data.correct` cannot tell which response was correct",
                    "Beside `data.no_correct`, name the column that holds it in `data.stimulus`.",
                )
            if names != MATCH_LEVELS:
                selection.warnings.append(
                    f"After a time-out, `data.correct` cannot tell which of {listing(names)} was correct, so "
                    "the accumulators are 'correct' and 'error'. The likelihood is the same, but to model a "
                    "response bias, name the column of the correct response in `data.stimulus`."
                )
            return _choices_by_accuracy(correct[kept], timeout[kept])
        elif correct is not None:
            stimulus = self._stimuli_from_accuracy(correct, response, names, kept)
        else:
            stimulus = np.full(len(kept), -1)
        return Choices(names, response[kept], np.where(self.no_correct, -1, stimulus)[kept], withheld)

    def _handle_unscored(self, selection: Selection, rows: Flags, name: str) -> None:
        """Drop or refuse the rows that don't say what was correct, unless nothing was."""
        rows = rows & selection.kept & ~self.no_correct
        selection.handle_missing(rows, name, self._if_none_is_correct(name, rows))

    def _if_none_is_correct(self, name: str, rows: Flags) -> str:
        """Return the remedy for rows that may have no correct response, or "" if they couldn't be fitted."""
        entry = entry_for(name, self.table.columns[name].values(rows)[:12])
        remedy = f"If no response is correct there, as at zero coherence, add `{entry}` under `data`."
        return "" if self.by_accuracy else remedy

    def _rows_scored_correct(self, name: str, rows: Flags) -> Flags:
        column = self.table.columns[name]
        values = column.values(rows)
        if unclear := [value for value in values if verdict(value) is None]:
            raise self.table.refuse(
                bad := rows & column.isin(unclear),
                f"{quoted(name)} holds {listing(unclear)}, but `data.correct` needs true or false, or 1 or 0",
                "Map the values with `data.recode`. If the column holds the response that was correct, "
                f"name it in `data.stimulus` instead. {self._if_none_is_correct(name, bad)}".rstrip(),
            )
        return column.isin([value for value in values if verdict(value)])

    def _spellings(self, kept: Flags, answered: Flags, correct: Flags | None) -> dict[str, str]:
        """Map each text of the response column to the response that it is, and refuse stray ones."""
        given = self.column.values(answered)
        what = f"different responses in {quoted(self.name)}"
        limits.enforce(self.table.name, len(given), limits.RESPONSES, what, "Check `data.response`.")
        if self.stated:
            spelled = columns.spellings_in_order(given, self.stated, "responses")
            self._refuse_strays([text for text in given if text not in spelled], answered, "not listed")
            return spelled
        if self.recoded:
            return {text: text for text in given}
        least = _STRAY_SHARE * int(answered.sum()) / max(len(given), 1)
        kept = kept & ~self.no_correct
        stimuli = self.table.columns[self.stimulus].values(kept) if self.stimulus else []
        if self.stimulus and len(stimuli) > 1:
            refuse_unlisted(self.table, self.stimulus, kept)
            spelled = {text: match for text in given if (match := counterpart(text, stimuli))}
            if len(spelled) < len(given) and len(set(spelled.values())) < 2:
                raise InputError(
                    f"{self.table.name}: the responses ({listing(sorted(given))}) are not named like the "
                    f"stimuli ({listing(sorted(stimuli))}). `data.stimulus` holds the response that was "
                    "correct: give both the same names with `data.recode`, or use `data.correct`."
                )
            self._refuse_strays([text for text in given if text not in spelled], answered, "never correct")
            refuse_lookalikes(self.table, self.stimulus, kept, sorted(set(spelled.values())), "responses")
            # A stray key can be "correct" too, as on an instruction screen.
            self._refuse_rarer_than(min(3, least), given, answered)
            return spelled
        refuse_lookalikes(self.table, self.name, answered, given, "responses")
        marks = [text for text in given if conventions.matches(conventions.TIMEOUT, text)]
        self._refuse_strays(marks, answered, "named like a time-out")
        self._refuse_rarer_than(max(2, least), given, answered)
        if len(given) > 2 and correct is not None:
            right = self.column.values(answered & correct)
            self._refuse_strays([text for text in given if text not in right], answered, "never correct")
        return {text: unwrapped(text) for text in given}

    def _refuse_rarer_than(self, least: float, given: list[str], answered: Flags) -> None:
        if len(given) > 2:
            rare = [text for text in given if (answered & self.column.isin([text])).sum() < least]
            self._refuse_strays(rare, answered, "rare")

    def _refuse_strays(self, strays: list[str], answered: Flags, why: str) -> None:
        if not strays:
            return
        rows = answered & self.column.isin(strays)
        usual = sorted(set(self.column.values(answered)) - set(strays), key=natural_order)
        raise StrayResponses(
            f"{self.table.place(first_row(rows))}: stray response {listing(strays)} "
            f"({counted(int(rows.sum()), 'trial')}, {why}), beside {listing(usual) or 'no other'}. "
            f"Leave it out with `exclude: {{{self.name}: [{listing(strays)}]}}` under `data`. If it marks a "
            "time-out, list it in `data.no_response`. If it is a real choice, list all in `data.responses`.",
            strays,
        )

    def _ordered_responses(self, spelled: dict[str, str]) -> tuple[str, ...]:
        """Order the responses as the study does, or else as the file does, or else naturally."""
        given = set(spelled.values())
        # Correct and error keep their places, by which accuracy-coded trials are known.
        is_accuracy = given == set(MATCH_LEVELS) and (self.stimulus or self.spec.correct)
        order = () if is_accuracy else self.column.order
        key = columns.order_key([spelled.get(text, text) for text in order])
        if self.stated:
            names = Column.of(self.stated).values()
        elif self.recoded:
            names = [name for name in self.recoded if name in given]
        else:
            names = sorted(given, key=key)
        limits.enforce("`data.responses`", len(names), limits.RESPONSES, "responses", "List fewer.")
        if (withheld := self.spec.withheld) and not counterpart(withheld, names):
            names.append(withheld)
            if not (self.stated or self.recoded):
                names.sort(key=key)
        return tuple(dict.fromkeys([*names, *spelled.values()]))

    def _stimuli_from_column(self, name: str, responses: tuple[str, ...], kept: Flags) -> Ints:
        refuse_unlisted(self.table, name, kept)
        column = self.table.columns[name]
        matches = {text: counterpart(text, list(responses)) for text in column.values(kept)}
        if strays := [text for text, match in matches.items() if not match]:
            raise self.table.refuse(
                bad := kept & column.isin(strays),
                f"{quoted(name)} has {listing(strays)}, but the responses are {listing(responses)}",
                "It must hold the response that was correct. Map it with `data.recode`, leave those trials "
                "out with `data.exclude`, or list a response that nobody gave in `data.responses`. If it is "
                "given by doing nothing, as in a go/no-go task, state `data.withheld` and `data.deadline`. "
                + self._if_none_is_correct(name, bad),
            )
        return column.lookup({text: responses.index(match) for text, match in matches.items()})

    def _stimuli_from_accuracy(
        self, correct: Flags, response: Ints, names: tuple[str, ...], kept: Flags
    ) -> Ints:
        unknown = kept & ~self.no_correct & ((response == TIMEOUT) | ~correct)
        if len(names) > 2 and unknown.any():
            kind = "a time-out" if response[first_row(unknown)] == TIMEOUT else "an error"
            raise self.table.refuse(
                unknown,
                f"after {kind} among {len(names)} responses, `data.correct` cannot tell which was correct",
                "Name the column that holds it in `data.stimulus`, or race correct against error with "
                "`response: null`.",
            )
        return np.where(correct, response, 1 - response)


def _choices_by_accuracy(correct: Flags, timeout: Flags) -> Choices:
    response = np.where(timeout, TIMEOUT, ~correct)
    return Choices(MATCH_LEVELS, response, np.zeros_like(response))


def counterpart(text: str, known: list[str]) -> str:
    """Find the one among `known` that is `text`, as another column might spell it. Return "" for none."""
    exact = [other for other in known if other == text]
    alike = exact or [other for other in known if value_key(other) == value_key(text)]
    return alike[0] if len(alike) == 1 else ""
