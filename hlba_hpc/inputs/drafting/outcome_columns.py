"""Guesses which columns say what was answered and whether that was right, and checks that they agree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import header_key, means_nothing, value_key, verdict
from hlba_hpc.inputs.drafting.column_values import value_counts
from hlba_hpc.inputs.drafting.times import Times, siblings, stem
from hlba_hpc.inputs.tables import conventions
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.conventions import (
    RECORDS,
    Tool,
    headings_for,
    headings_like,
    matches,
    outcome_word,
)
from hlba_hpc.inputs.tables.table import Column, Table
from hlba_hpc.inputs.trials.columns import blank_rows
from hlba_hpc.inputs.trials.doubts.reading import SURELY

_MOST = 0.9
_AGREEMENT = 0.98  # A program may score a few late responses as errors.
MOSTLY_RIGHT = 0.6
_PLAIN_LEAD = 0.3  # A stimulus's own response leads all others by this share of its trials.
_SIGNS = {"1": True, "-1": False}
_OF_THE_CHOICE = r"(resp|key|choice|trial|answer|target|stim|probe|is|was|subj|participant).*"


@dataclass(frozen=True)
class Score:
    """A column that says whether each response was correct."""

    name: str
    right: list[str]
    wrong: list[str]
    is_sure: bool = True  # This is false if its heading may as well mean something else.

    @property
    def is_plain(self) -> bool:
        """Tell whether `data.correct` can read the values as they are, with no recode."""
        return set(map(verdict, self.right)) <= {True} and set(map(verdict, self.wrong)) <= {False}


@dataclass(frozen=True)
class Outcomes:
    """The columns that were guessed to hold the response, the right answer and the score."""

    response: str | None = None
    stimulus: str | None = None
    keys: dict[str, str] | None = None  # This gives each stimulus's response, if they are spelt differently.
    score: Score | None = None


def guess_outcomes(table: Table, tool: Tool, times: Times, rows: Flags, subject: str) -> Outcomes:
    """Guess the columns of outcomes from `rows`, which have a response time."""
    guesser = _Guesser(table, tool, times, rows, subject)
    score = guesser.score()
    responses = guesser.responses(score)
    for name in responses:
        if found := guesser.stimulus(name, score):
            return Outcomes(name, *found, score)
    response = responses[0] if responses else None
    if score:
        return Outcomes(response, score=score)
    if response and (headings_like(tool.accuracy_as_response, [response]) or times.negative is not None):
        score = guesser.read_score(response, {"1": True, "0": False}.get)
        if score and table.columns[response].isin(score.right)[rows].mean() > MOSTLY_RIGHT:
            return Outcomes(score=score)
    return Outcomes(response)


class _Guesser:
    """Looks for each column of outcomes, but not among those that go with another column of times."""

    def __init__(self, table: Table, tool: Tool, times: Times, rows: Flags, subject: str) -> None:
        self.table, self.tool, self.rt, self.rows = table, tool, times.name, rows
        own = {"", *map(stem, (times.name, *times.copies))}
        elsewhere = {stem(name) for name in headings_for("rt", table.columns)} - own
        foreign = [name for name in table.columns if stem(name) in elsewhere - {header_key(name)}]
        taken = (times.name, subject, *foreign)
        self.columns = {name: own for name, own in table.columns.items() if name not in taken}

    def named(self, role: str) -> list[str]:
        """List the headings that suit a role, with those that go with the response time first."""
        names = [*siblings(self.table, self.rt, role), *headings_for(role, self.columns, self.tool)]
        return list(dict.fromkeys(names))

    def _score_names(self) -> list[str]:
        stimuli = [name for name, rank in headings_for("stimulus", self.columns).items() if rank != 3]
        return [name for name in self.named("correct") if name not in stimuli]

    def score(self) -> Score | None:
        """Find a column of scores that has errors, or else one that leaves them empty."""
        found = list(filter(None, self._candidate_scores()))
        return max(found, key=lambda score: (score.is_sure, bool(score.wrong)), default=None)

    def _candidate_scores(self) -> Iterator[Score | None]:
        ranks = headings_for("correct", self.columns, self.tool)
        for name in self._score_names():
            is_sure = (
                ranks.get(name, 0) < 3 or stem(name) == stem(self.rt) or matches(_OF_THE_CHOICE, stem(name))
            )
            if not any(self._is_answer_key(name, other) for other in self.named("response")):
                own = self.tool.codes if ranks.get(name) == 0 else {}
                meanings: list[Callable[[str], bool | None]] = [own.get, verdict, _SIGNS.get, outcome_word]
                for meaning in meanings:
                    score = self.read_score(name, meaning)
                    yield score and replace(score, is_sure=is_sure or bool(outcome_word(score.right[0])))
        for name in self.named("error"):
            score = self.read_score(name, lambda text: {True: False, False: True, None: None}[verdict(text)])
            yield score if score and score.wrong else None
        for name in headings_for("outcome", self.columns):
            score = self.read_score(name, outcome_word)
            yield score if score and score.wrong else None

    def read_score(self, name: str, meaning: Callable[[str], bool | None]) -> Score | None:
        """Read a column as scores by this `meaning`. Return None unless that explains nearly every row."""
        column = self.table.columns[name]
        held = {text: n for text, n in value_counts(column, self.rows).items() if not means_nothing(text)}
        if len(held) > limits.RESPONSES:
            return None
        right = [text for text in held if meaning(value_key(text)) is True]
        wrong = [text for text in held if meaning(value_key(text)) is False]
        known, others = sum(held[text] for text in (*right, *wrong)), len(held) - len(right) - len(wrong)
        if not right or known < _MOST * sum(held.values()) or (others and not wrong):
            return None
        return Score(name, right, wrong)

    def _is_answer_key(self, name: str, response: str) -> bool:
        """Tell whether a column called correct holds the right key, as it may even if keys are 0 and 1."""
        column = self.table.columns[name]
        found = _agreement(self.table.columns[response], column, self.rows)
        if found is None:
            return False
        true = column.isin([text for text in column.values() if verdict(text)])
        return true[found[0]].mean() + 0.1 < found[1][found[0]].mean() < 1

    def responses(self, score: Score | None) -> list[str]:
        """List the columns that may hold the response, without outcomes and those that are mostly empty."""
        found = []
        for name in self.named("response"):
            column, rows = self.table.columns[name], self.rows
            if score:
                rows = rows & self.table.columns[score.name].isin([*score.right, *score.wrong])
            texts = column.values(rows)
            held = [t for t in texts if not means_nothing(t) and not matches(conventions.TIMEOUT, t)]
            if (score and name == score.name) or {True, False} <= set(map(outcome_word, held)):
                continue
            is_few = len(held) <= limits.RESPONSES
            if len(held) >= 2 and (is_few or (not score and self.stimulus(name, None))):
                found.append(name)
        filled = {name: (self.rows & ~blank_rows(self.table.columns[name])).sum() for name in found}
        return [name for name in found if 2 * filled[name] >= max(filled.values())]

    def stimulus(self, response: str, score: Score | None) -> tuple[str, dict[str, str] | None] | None:
        """Find the column of right answers, with their responses if those are spelt otherwise.

        Given scores, any column that agrees with them will do. One that time-outs have too comes first.
        """
        given, named = self.table.columns[response], [*self.named("stimulus"), *self._score_names()]
        is_checked = bool(score and score.wrong)
        names = dict.fromkeys([*named, *(self.columns if is_checked else ())])
        names = {name: None for name in names if name != response and not (score and name == score.name)}
        found = [name for name in names if self._fits_the_scores(name, given, None, score)]
        if found:
            return min(found, key=lambda name: blank_rows(self.table.columns[name]).sum() * is_checked), None
        for name in (name for name in names if name in named):
            is_plain = is_checked or headings_for("stimulus", [name], self.tool).get(name, 9) <= 3
            keys = self._usual_responses(name, given, score) if is_plain else {}
            if keys and self._fits_the_scores(name, given, keys, score):
                return name, keys
        others = [name for name in self.columns if name not in names and not headings_like(RECORDS, [name])]
        others = [
            name for name in others if blank_rows(self.table.columns[name])[self.rows].mean() < 1 - _MOST
        ]
        alike = [name for name in others if self._fits_the_scores(name, given, None, score)]
        # Whatever its heading, the one column with the responses' labels that leads them is the stimulus.
        alike = [name for name in alike if self._usual_responses(name, given, score)]
        return (alike[0], None) if len(alike) == 1 else None

    def _usual_responses(self, name: str, given: Column, score: Score | None) -> dict[str, str]:
        """Pair each value of a column with its usual response, if the data leave no doubt of that."""
        column = self.table.columns[name]
        rows = self.rows & ~blank_rows(given) & ~blank_rows(column)
        if score and score.wrong:
            rows &= self.table.columns[score.name].isin(score.right)
        keys = {}
        for text in column.values(rows)[: limits.RESPONSES + 1]:
            counts = value_counts(given, rows & column.isin([text]))
            keys[text], total = max(counts, key=counts.__getitem__), sum(counts.values())
            if 2 * counts[keys[text]] - total < max(SURELY * np.sqrt(total), _PLAIN_LEAD * total):
                return {}
        return keys if len(set(keys.values())) == len(keys) <= limits.RESPONSES else {}

    def _fits_the_scores(
        self, name: str, given: Column, keys: dict[str, str] | None, score: Score | None
    ) -> bool:
        """Tell whether a column equals the response on correct trials only, or often enough if unscored."""
        if (found := _agreement(given, self.table.columns[name], self.rows, keys)) is None:
            return False
        rows, same = found
        if score and score.wrong:
            column = self.table.columns[score.name]
            right, wrong = rows & column.isin(score.right), rows & column.isin(score.wrong)
            if not (right.any() and wrong.any()):
                return False
            return bool(same[right].mean() >= _AGREEMENT and same[wrong].mean() < 0.5)
        is_sure = not keys and headings_for("stimulus", [name], self.tool).get(name, 9) <= 2
        return is_sure or MOSTLY_RIGHT < same[rows].mean() < 1


def _agreement(
    response: Column, stimulus: Column, rows: Flags, keys: dict[str, str] | None = None
) -> tuple[Flags, Flags] | None:
    """Mark the rows that have both, and those where they are equal. Return None if they share no names."""
    if len(stimulus.used(rows)) > 2 * limits.RESPONSES:
        return None
    rows = rows & ~blank_rows(stimulus) & ~blank_rows(response)
    given = {text: value_key(text) for text in response.values(rows)}
    codes = {key: code for code, key in enumerate(dict.fromkeys(given.values()))}
    meant = {text: value_key((keys or {}).get(text, text)) for text in stimulus.values(rows)}
    shown = stimulus.lookup({text: codes.get(key, -1) for text, key in meant.items()})
    named = shown[rows] >= 0
    if len(codes) > limits.RESPONSES or len(np.unique(shown[rows][named])) < 2 or named.mean() < _MOST:
        return None
    return rows, shown == response.lookup({text: codes[key] for text, key in given.items()})
