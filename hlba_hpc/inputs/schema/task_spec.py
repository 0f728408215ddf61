"""The keys of `data` that describe the task, beyond its columns."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from hlba_hpc.inputs.schema.file_spec import Keys, Name, Names, Values, as_written

TRIAL = "(trial)"
"""This covariate counts each subject's trials, for a curve that names no column."""


class Previous(Keys):
    """A factor of the previous trial's outcome. A change in any column of `per` begins a new block."""

    of: Literal["response", "stimulus", "accuracy"]
    per: Names

    @model_validator(mode="before")
    @classmethod
    def _blocks_are_stated(cls, given: Any) -> Any:
        if not isinstance(given, cls) and not (isinstance(given, dict) and "per" in given):
            raise ValueError(
                "say what to take and where blocks end, as in {of: accuracy, per: block}. With no blocks, "
                "write `per: []`"
            )
        return given


class Available(Keys):
    """The responses that are on offer at each value of `column`."""

    column: Name
    levels: dict[Name, Annotated[Names, Field(min_length=1)]] = Field(min_length=1)


class Tie(Keys):
    """A factor over cells of `column` × accumulator. Each level lists, by response, the column's values."""

    column: Name
    levels: dict[Name, dict[Name, Values]] = Field(min_length=1)


def seconds_or_column(value: Any) -> float | str:
    """Read a value as a number of seconds if it is a number, and otherwise as the name of a column."""
    text = as_written(value)
    if not isinstance(text, str) or not text:
        raise ValueError("give a number of seconds, or the name of a column")
    try:
        seconds = math.inf if text == ".inf" else float(text)
    except ValueError:
        return text
    if not seconds >= 0:
        raise ValueError("give a number of seconds from 0 up, or the name of a column")
    return seconds


WindowEnd = Annotated[float | str, BeforeValidator(seconds_or_column)]
