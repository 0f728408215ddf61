"""The `data:` section of a study file: where the table is, and what its columns mean."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.schema.exclusion_spec import FirstTrials, Outliers, Rule
from hlba_hpc.inputs.schema.file_spec import FileSpec, Keys, Name, Names, Values, short_for
from hlba_hpc.inputs.schema.mistakes import Key, Mistake
from hlba_hpc.inputs.schema.preset import is_paper
from hlba_hpc.inputs.schema.task_spec import TRIAL, Available, Previous, Tie, WindowEnd, seconds_or_column

TO_DO = "TO DO: "
"""A value with this prefix is a question that a draft has left open."""
RT_SIGN = "rt_sign"
"""`signed_rt` makes this column. It is 1 where the time is positive, and 0 where it is negative."""
PATH_FIELD = re.compile(r"\{(\w+)\}")


class Recode(Keys):
    """A new factor. Each of its levels lists the values of `column` that it stands for."""

    column: Name
    levels: dict[Name, Values] = Field(min_length=1)


class SubjectTable(FileSpec):
    """A table of one row per subject, whose other columns are added to their trials."""

    path: str
    subject: Names | None = None  # This names the columns of ids, where their names don't give them away.


class DataSpec(FileSpec):
    model_config = ConfigDict(serialize_by_alias=True)

    decimal: Literal[".", ","] | None = None
    from_path: Names = []
    subject_table: Annotated[SubjectTable, short_for("path")] | None = None
    merge: dict[Name, Names] = {}

    id_columns: Annotated[Names, Field(alias="subject")] = ["subject"]
    rt: Name = "rt"
    response: Name | None = "response"
    stimulus: Name | None = "stimulus"
    correct: Name | None = None
    no_correct: dict[Name, Rule] = {}
    covariates: Names = []
    extra_columns: Names = []  # Fits and simulated tables keep these, though no formula uses them.

    rt_unit: Literal["s", "ms"] | None = None  # None is seconds, unless the times look like milliseconds.
    signed_rt: bool = False
    rt_range: tuple[float, float] | None = None  # seconds
    rt_window: tuple[WindowEnd, WindowEnd] | None = None  # seconds, or columns in `rt_unit`
    deadline: float | str | None = None  # seconds, or a column in `rt_unit`
    no_response: Values = []
    timeouts: dict[Name, Rule] = {}
    missing: Literal["refuse", "exclude"] = "refuse"
    exclude: dict[Name, Rule] = {}
    keep: dict[Name, Rule] = {}
    exclude_first: Annotated[FirstTrials, short_for("trials")] | None = None
    min_accuracy: Annotated[float, Field(gt=0, le=1)] | None = None
    rt_outliers: Outliers | None = None

    recode: dict[Name, Recode] = {}
    levels: dict[Name, Values] = {}
    responses: Names | None = None
    available: Available | None = None
    withheld: Name | None = None
    by_response: dict[Name, dict[Name, Name]] = {}  # predictor -> response -> column
    ties: dict[Name, Tie] = {}
    previous: dict[Name, Previous] = {}

    _is_paper: bool = PrivateAttr(False)

    @property
    def subject(self) -> str:
        """Name the column of whole ids, which is made if they have several parts."""
        return "/".join(self.id_columns)

    @property
    def allows_for_cuts(self) -> bool:
        """Tell whether the likelihood allows for every cut on the RTs, or just for `rt_window`."""
        return not self._is_paper

    @property
    def made_predictors(self) -> set[str]:
        """Return the names that formulas may use, but that are no column of the table."""
        return {*self.response_predictors, *self.previous, TRIAL}

    @property
    def response_predictors(self) -> dict[str, str]:
        """Map each predictor that has a value for each accumulator to the entry that makes it."""
        numeric = [name for name in self.by_response if name in self.covariates]
        derived = {f"{name}.{form}": name for name in numeric for form in ("sum", "difference")}
        return derived | {name: name for name in (*self.by_response, *self.ties)}

    @property
    def task_columns(self) -> dict[str, str]:
        """Map each column that a key on the task names, such as `ties` or `available`, to that key."""
        named = {end: "rt_window" for end in self.rt_window or () if isinstance(end, str)}
        named |= {column: "by_response" for own in self.by_response.values() for column in own.values()}
        named |= {tie.column: "ties" for tie in self.ties.values()}
        named |= {column: "previous" for previous in self.previous.values() for column in previous.per}
        return named | ({self.available.column: "available"} if self.available else {})

    def for_another_file(self, path: str) -> Self:
        """Return the same reading of the columns for one plain table, such as a design."""
        plain = {key: field.default for key, field in FileSpec.model_fields.items()}
        return self.model_copy(update=plain | {"path": path, "from_path": []})

    def before_outcomes(self) -> Self:
        """Switch off the keys that need responses or times, for a design that has none yet."""
        off = {"timeouts": {}, "signed_rt": False, "min_accuracy": None, "rt_outliers": None}
        return self.model_copy(update=off)

    @model_validator(mode="before")
    @classmethod
    def _refuse_open_questions(cls, given: Any) -> Any:
        if found := list(open_questions(given)):
            (key, question), *others = found
            more = "".join(f"\nAnd at {'.'.join(map(str, at))}: {text}" for at, text in others)
            raise Mistake(f"{question}{more}", *key)
        return given

    @field_validator("id_columns")
    @classmethod
    def _each_part_is_named_once(cls, names: list[str]) -> list[str]:
        if not 1 <= len(set(map(header_key, names))) == len(names):
            raise ValueError("name the column of ids, or list each of several once, as in [group, id]")
        return names

    @field_validator("from_path")
    @classmethod
    def _templates_have_fields(cls, templates: list[str]) -> list[str]:
        fields = [name for template in templates for name in PATH_FIELD.findall(template)]
        if not all(map(PATH_FIELD.search, templates)) or len(set(fields)) < len(fields):
            raise ValueError('name each new column once, in braces, as in "sub-{subject}_run-{run}"')
        if any(re.search(r"[}*][{*]", template) for template in templates):
            raise ValueError('put the text that separates two parts between them, as in "{subject}_{run}"')
        return templates

    @field_validator("rt_range")
    @classmethod
    def _range_is_ordered(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds is not None and not 0 <= bounds[0] < bounds[1]:
            raise ValueError("give [lowest, highest] in seconds, with 0 <= lowest < highest, as in [0.15, 5]")
        return bounds

    @field_validator("deadline", mode="before")
    @classmethod
    def _deadline_is_a_time_or_a_column(cls, value: Any) -> float | str | None:
        with suppress(ValueError):
            deadline = None if value is None else seconds_or_column(value)
            if deadline not in (0, math.inf):
                return deadline
        raise ValueError("give a positive number of seconds, or the name of a column")

    @model_validator(mode="after")
    def _remember_the_preset(self, info: ValidationInfo) -> Self:
        self._is_paper = is_paper(info)
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.correct is not None and self.stimulus not in (None, "stimulus"):
            raise ValueError("give `stimulus` or `correct`, not both")
        if self.response is None and self.correct is None:
            raise ValueError("without a `response` column, name the column of true and false in `correct`")
        if self.responses is not None and not 1 <= len(set(self.responses)) == len(self.responses):
            raise ValueError("`responses` lists one or more responses, each once")
        others = {*self.ties, *self.by_response, *self.covariates, *self.levels, *self.keep, *self.exclude}
        reserved = {*self.recode, *self.task_columns, "match", "accumulator"}
        for key, taken in (("by_response", {*self.ties}), ("ties", {*self.covariates}), ("previous", others)):
            for name in getattr(self, key).keys() & (taken | reserved):
                raise Mistake("this name already stands for something else. Choose a new one.", key, name)
        if self.rt_window and self.rt_range:
            raise Mistake("this drops the same trials as `rt_range` would. Keep one of them.", "rt_window")
        if self.rt_window and self.rt_outliers and not self.allows_for_cuts:
            message = "`preset: paper` can't allow for `rt_outliers`. Remove one of the three."
            raise Mistake(message, "rt_window")
        if self.withheld is not None and self.deadline is None:
            raise Mistake(
                "a response is withheld until the trial ends. Say when that is, with `deadline: SECONDS`.",
                "withheld",
            )
        return self


def open_questions(given: Any, *key: str) -> Iterator[tuple[Key, str]]:
    """Yield the key and the text of each TO DO."""
    if isinstance(given, str) and given.startswith(TO_DO):
        yield key, given
    elif isinstance(given, dict):
        for name, value in given.items():
            yield from open_questions(value, *key, name)
