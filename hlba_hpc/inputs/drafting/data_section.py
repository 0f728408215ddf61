"""The `data` section of a draft: its guesses, the reason for each, and the questions that it leaves open."""

import json
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from hlba_hpc.inputs.schema.data_spec import TO_DO, DataSpec

_BY_COLUMN = ("recode", "keep", "exclude", "timeouts")
_QUESTION = "question"


class Section:
    def __init__(self) -> None:
        self.keys: dict[str, Any] = {}
        self._comments: dict[tuple[str, ...], str] = {}
        self._questions: dict[str, str] = {}
        self.has_unread_trials = False  # then a kind of row with no response may yet be a kind of trial

    @property
    def spec(self) -> DataSpec:
        """With the best guess standing in for the answer to each question."""
        return DataSpec(**self.keys)

    def set(self, key: str, value: Any, why: str) -> None:
        self.keys[key], self._comments[key,] = value, why

    def add(self, key: str, column: str, value: Any, why: str) -> None:
        """To a key that has an entry for each column. Lists of values add up."""
        entries = self.keys.setdefault(key, {})
        entries[column] = list(dict.fromkeys([*entries[column], *value])) if column in entries else value
        reasons = dict.fromkeys(filter(None, [self._comments.get((key, column)), why]))
        self._comments[key, column] = "; ".join(reasons)

    def remove(self, key: str, column: str, values: list[str]) -> None:
        entries = self.keys[key]
        entries[column] = [value for value in entries[column] if value not in values]
        if not entries[column]:
            del entries[column]
        if not entries:
            del self.keys[key]

    def ask(self, key: str, question: str) -> None:
        """The answer is to replace the question, as this key's value."""
        self._questions.setdefault(key, question)

    def confirm(self, question: str) -> None:
        """For a doubt that no one key settles."""
        number = 1 + sum(key.startswith(_QUESTION) for key in self._questions)
        self._questions[f"{_QUESTION}_{number}"] = f"{question} Then delete this line."

    @property
    def has_questions(self) -> bool:
        return bool(self._questions)

    def is_open(self, key: str) -> bool:
        return key in self._questions

    def lines(self) -> Iterator[str]:
        yield "data:"
        order = list(DataSpec.model_fields)
        keys = dict.fromkeys([*self.keys, *self._questions])
        for key in sorted(keys, key=lambda key: order.index(key) if key in order else len(order)):
            if key in self._questions:
                yield f"  {key}: {as_yaml(TO_DO + self._questions[key])}"
            elif key in _BY_COLUMN:
                yield f"  {key}:"
                for column, value in self.keys[key].items():
                    yield remarked(f"    {as_yaml(column)}: {as_yaml(value)}", self._comments[key, column])
            else:
                yield remarked(f"  {key}: {as_yaml(self.keys[key])}", self._comments[key,])


def as_yaml(value: Any) -> str:
    """One line of YAML, quoted unless the text is plainly a word or a path."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z./][\w./*-]*|~ [\w +.]+", value) and value.lower() not in ("null", ".inf"):
        return value
    escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08x}" for c in value)
    return '"' + "".join(escaped) + '"'


def remarked(line: str, remark: str) -> str:
    return f"{line}  # {_one_line(remark)}"


def comment(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), 100, initial_indent="# ", subsequent_indent="# ")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
