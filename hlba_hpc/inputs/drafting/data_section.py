"""The `data` section of a draft: its guesses, the reason for each, and the questions that it leaves open."""

import textwrap
from collections.abc import Iterator
from typing import Any

from hlba_hpc.inputs.schema.data_spec import TO_DO, DataSpec
from hlba_hpc.inputs.tables.conventions import NO_TOOL
from hlba_hpc.inputs.trials.doubts.reading import Doubt
from hlba_hpc.inputs.yaml_line import as_yaml

_BY_COLUMN = ("recode", "keep", "exclude", "timeouts")
_QUESTION = "question"


class Draft:
    """A draft's `data` section, as far as it has been guessed."""

    def __init__(self) -> None:
        self.keys: dict[str, Any] = {}
        self._comments: dict[tuple[str, ...], str] = {}
        self.tool = NO_TOOL  # The file is read by this program's conventions.
        self.questions: dict[str, str] = {}
        self.confirmed: set[str] = set()  # A question covers these columns' entries in `exclude`.
        self.has_unread_trials = False  # If so, a kind of row with no response may yet be a kind of trial.

    @property
    def spec(self) -> DataSpec:
        """Return the section as a spec, with the best guess in place of each open question."""
        return DataSpec(**self.keys)

    def set(self, key: str, value: Any, why: str) -> None:
        """Set a key, with the comment that says why."""
        self.keys[key], self._comments[key,] = value, why

    def add(self, key: str, column: str, value: Any, why: str) -> None:
        """Add an entry to a key that has one for each column. Lists of values add up."""
        entries = self.keys.setdefault(key, {})
        adds_up = isinstance(value, list) and isinstance(entries.get(column), list)
        entries[column] = list(dict.fromkeys([*entries[column], *value])) if adds_up else value
        reasons = dict.fromkeys(filter(None, [self._comments.get((key, column)), why]))
        self._comments[key, column] = "; ".join(reasons)

    def remove(self, key: str, column: str, values: list[str]) -> None:
        """Take values out of a column's entry, and drop whatever that leaves empty."""
        entries = self.keys[key]
        entries[column] = [value for value in entries[column] if value not in values]
        if not entries[column]:
            del entries[column]
        if not entries:
            del self.keys[key]

    def ask(self, key: str, question: str) -> None:
        """Put a question in place of a key's value, for the user to replace with the answer."""
        self.questions.setdefault(key, question)

    def confirm(self, question: str) -> None:
        """Add a question that no one key answers, as a line for the user to delete."""
        number = 1 + sum(key.startswith(_QUESTION) for key in self.questions)
        self.questions[f"{_QUESTION}_{number}"] = f"{question} Then delete this line."

    def assume(self, doubt: Doubt) -> None:
        """Apply a doubt's remedy, with a question that says how to undo it."""
        ((key, value),) = doubt.keys.items()
        undo = f"write `{key}: {as_yaml(self.keys.get(key))}`"
        if key in _BY_COLUMN:
            undo = f"take that out of `{key}`"
            for column, rule in value.items():
                self.add(key, column, rule, f"guessed: {doubt.guess}")
                self.confirmed.add(column)
        else:
            self.set(key, value, f"guessed: {doubt.guess}")
        self.confirm(
            f"{doubt.finding} The draft takes it that {doubt.guess}: {doubt.entries}. If not, {undo}."
        )

    def is_open(self, key: str) -> bool:
        """Tell whether a key has a question in place of its value."""
        return key in self.questions

    def lines(self) -> Iterator[str]:
        """Yield the section as lines of YAML."""
        yield "data:"
        order = list(DataSpec().model_dump())
        keys = dict.fromkeys([*self.keys, *self.questions])
        for key in sorted(keys, key=lambda key: order.index(key) if key in order else len(order)):
            if key in self.questions:
                yield f"  {key}: {as_yaml(TO_DO + self.questions[key])}"
            elif key in _BY_COLUMN:
                yield f"  {key}:"
                for column, value in self.keys[key].items():
                    entry = f"    {as_yaml(column)}: {as_yaml(value)}"
                    yield with_comment(entry, self._comments[key, column])
            else:
                yield with_comment(f"  {key}: {as_yaml(self.keys[key])}", self._comments[key,])


def with_comment(line: str, remark: str) -> str:
    return f"{line}  # {_one_line(remark)}"


def as_comment(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), 100, initial_indent="# ", subsequent_indent="# ")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
