"""Guesses which columns say what was answered and whether that was right, and holds them to each other."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.cell_text import header_key, means_nothing, value_key, verdict
from hlba_hpc.inputs.drafting.column_values import counts
from hlba_hpc.inputs.drafting.times import Times, siblings, stem
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.conventions import TIMEOUT, Tool, headed, matches, named_like, outcome_word
from hlba_hpc.inputs.tables.table import Column, Table
from hlba_hpc.inputs.trials.columns import blank

_MOST = 0.9
_AGREEMENT = 0.98  # a program may score a few late responses as errors
_MOSTLY_RIGHT = 0.6
_OF_THE_CHOICE = r"(resp|key|choice|trial|answer|target|stim|probe|is|was|subj|participant).*"
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    value_key,
    lambda text: re.sub(r"^[sr](?=\d+$)", "", value_key(text)),  # DMC answers s1 with r1
    lambda text: (
        chr(int(text)).lower() if re.fullmatch(r"6[5-9]|[78]\d|90", text) else value_key(text)
    ),  # key codes
)


@dataclass(frozen=True)
class Score:
    """A column that says whether each response was correct."""

    name: str
    right: list[str]
    wrong: list[str]

    @property
    def is_plain(self) -> bool:
        return all(verdict(text) is True for text in self.right) and all(
            verdict(t) is False for t in self.wrong
        )


@dataclass(frozen=True)
class Outcomes:
    response: str | None = None
    stimulus: str | None = None
    keys: dict[str, str] | None = None  # the response for each stimulus, if they are spelt differently
    score: Score | None = None
    unreadable: str | None = None  # a column that is named like accuracy, in a code that isn't known


def guess_outcomes(table: Table, tool: Tool, times: Times, rows: Flags, subject: str) -> Outcomes:
    """`rows` have a response time."""
    guesser = _Guesser(table, tool, times.name, rows, subject)
    score = guesser.score()
    responses = guesser.responses(score)
    for name in responses:
        if found := guesser.stimulus(name, score):
            return Outcomes(name, *found, score)
    response = responses[0] if responses else None
    if score:
        return Outcomes(response, score=score)
    if response and (tool.response_may_be_accuracy or times.negative is not None):
        score = guesser.read_score(response, {"1": True, "0": False}.get)
        if score and table.columns[response].isin(score.right)[rows].mean() > _MOSTLY_RIGHT:
            return Outcomes(score=score)
    return Outcomes(response, unreadable=guesser.unreadable())


class _Guesser:
    def __init__(self, table: Table, tool: Tool, rt: str, rows: Flags, subject: str) -> None:
        self.table, self.tool, self.rt, self.rows = table, tool, rt, rows
        elsewhere = {stem(name) for name in named_like("rt", table.columns)} - {stem(rt), ""}
        self.columns = {
            name: column
            for name, column in table.columns.items()
            if name not in (rt, subject) and not (stem(name) in elsewhere and stem(name) != header_key(name))
        }

    def named(self, role: str) -> list[str]:
        """Those of the response time's own component come first."""
        return list(
            dict.fromkeys([*siblings(self.table, self.rt, role), *named_like(role, self.columns, self.tool)])
        )

    def _score_names(self) -> list[str]:
        stimuli = [name for name, rank in named_like("stimulus", self.columns).items() if rank != 3]
        return [name for name in self.named("correct") if name not in stimuli]

    def score(self) -> Score | None:
        """One that has errors, or else one that leaves them empty."""
        found = list(filter(None, self._scores()))
        return next((score for score in found if score.wrong), found[0] if found else None)

    def _scores(self) -> Iterator[Score | None]:
        ranks = named_like("correct", self.columns, self.tool)
        for name in self._score_names():
            is_own = (
                ranks.get(name, 0) < 3 or stem(name) == stem(self.rt) or matches(_OF_THE_CHOICE, stem(name))
            )
            if is_own and not any(self._is_answer_key(name, other) for other in self.named("response")):
                if self.tool.codes and headed(self.tool.names["correct"], [name]):
                    yield self.read_score(name, self.tool.codes.get)
                yield self.read_score(name, verdict)
                yield self.read_score(name, {"1": True, "-1": False}.get)
        for name in self.named("error"):
            score = self.read_score(
                name, lambda text: None if (is_error := verdict(text)) is None else not is_error
            )
            yield score if score and score.wrong else None
        for name in named_like("outcome", self.columns):
            score = self.read_score(name, outcome_word)
            yield score if score and score.wrong else None

    def read_score(self, name: str, meaning: Callable[[str], bool | None]) -> Score | None:
        column = self.table.columns[name]
        held = {text: n for text, n in counts(column, self.rows).items() if not means_nothing(text)}
        if len(held) > limits.RESPONSES:
            return None
        right, wrong = (
            [text for text in held if meaning(value_key(text)) is sense] for sense in (True, False)
        )
        known, others = sum(held[text] for text in (*right, *wrong)), len(held) - len(right) - len(wrong)
        if not right or known < _MOST * sum(held.values()) or (others and not wrong):
            return None
        return Score(name, right, wrong)

    def unreadable(self) -> str | None:
        for name in (*self._score_names(), *self.named("error")):
            if 1 < len(self.table.columns[name].values(self.rows & ~blank(self.table.columns[name]))) < 6:
                return name
        return None

    def _is_answer_key(self, name: str, response: str) -> bool:
        """A column called correct may hold the right key, even if the keys are 0 and 1."""
        column = self.table.columns[name]
        found = _agreement(self.table.columns[response], column, self.rows, value_key)
        if found is None:
            return False
        true = column.isin([text for text in column.values() if verdict(text)])
        return true[found[0]].mean() + 0.1 < found[1][found[0]].mean() < 1

    def responses(self, score: Score | None) -> list[str]:
        """Without the columns that hold outcomes, such as hit and miss."""
        found = []
        for name in self.named("response"):
            column, rows = self.table.columns[name], self.rows
            if score:
                rows = rows & self.table.columns[score.name].isin([*score.right, *score.wrong])
            held = [t for t in column.values(rows) if not means_nothing(t) and not matches(TIMEOUT, t)]
            if (score and name == score.name) or {True, False} <= set(map(outcome_word, held)):
                continue
            if 2 <= len(held) <= limits.RESPONSES or (
                len(held) > 2 and not score and self.stimulus(name, None)
            ):
                found.append(name)
        return found

    def stimulus(self, response: str, score: Score | None) -> tuple[str, dict[str, str] | None] | None:
        """The column of right answers. Where errors are marked, any column that agrees with them."""
        given, named = self.table.columns[response], [*self.named("stimulus"), *self._score_names()]
        is_checked = bool(score and score.wrong)
        for name in dict.fromkeys([*named, *(self.columns if is_checked else ())]):
            if name == response or (score and name == score.name):
                continue
            column = self.table.columns[name]
            for spelling in _SPELLINGS if name in named else _SPELLINGS[:1]:
                found = _agreement(given, column, self.rows, spelling)
                if found and self._bears_out(name, *found, score):
                    answers = {spelling(text): text for text in given.values(found[0])}
                    shown = [text for text in column.values(found[0]) if spelling(text) in answers]
                    return name, None if spelling is value_key else {t: answers[spelling(t)] for t in shown}
        return None

    def _bears_out(self, name: str, rows: Flags, same: Flags, score: Score | None) -> bool:
        if score and score.wrong:
            right, wrong = (
                rows & self.table.columns[score.name].isin(texts) for texts in (score.right, score.wrong)
            )
            if not (right.any() and wrong.any()):
                return False
            return bool(same[right].mean() >= _AGREEMENT and same[wrong].mean() < 0.5)
        is_sure = named_like("stimulus", [name], self.tool).get(name, 9) <= 2
        return is_sure or _MOSTLY_RIGHT < same[rows].mean() < 1


def _agreement(
    response: Column, stimulus: Column, rows: Flags, spelling: Callable[[str], str]
) -> tuple[Flags, Flags] | None:
    """The rows that have both, and those in which they are equal. None unless the stimuli name responses."""
    if len(stimulus.used(rows)) > 2 * limits.RESPONSES:
        return None
    rows = rows & ~blank(stimulus) & ~blank(response)
    given = {text: spelling(text) for text in response.values(rows)}
    codes = {key: code for code, key in enumerate(dict.fromkeys(given.values()))}
    shown = stimulus.lookup({text: codes.get(spelling(text), -1) for text in stimulus.values(rows)})
    if (
        len(codes) > limits.RESPONSES
        or len(set(shown[rows].tolist()) - {-1}) < 2
        or (shown[rows] >= 0).mean() < _MOST
    ):
        return None
    return rows, shown == response.lookup({text: codes[key] for text, key in given.items()})
