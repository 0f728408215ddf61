"""The keys that say where a table is and how to open it."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from hlba_hpc.inputs.cell_text import header_key


def as_written(value: Any) -> Any:
    """Turn a Python caller's number or flag into the text of an id or a level. None is the empty cell."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return str(value).strip() if isinstance(value, str | int | float | np.number) else value


def as_list(value: Any) -> Any:
    """Take a single value for a list of one."""
    return value if isinstance(value, list | tuple | dict | set) else [value]


def short_for(key: str) -> BeforeValidator:
    """Let a section be written as a bare value, which then stands for its `key`."""
    return BeforeValidator(lambda given: given if isinstance(given, dict | BaseModel) else {key: given})


Text = Annotated[str, BeforeValidator(as_written)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(as_written)]
Values = Annotated[list[Text], BeforeValidator(as_list)]
Names = Annotated[list[Name], BeforeValidator(as_list)]


class Keys(BaseModel):
    """A section of a study file that allows no unknown key."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class FileSpec(Keys):
    path: str | None = None  # It is None only when the table comes as a data frame.
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")] | None = None
    members: Name | None = None  # This glob picks files within a zip archive.
    skip: Names = []  # These are globs.
    sheet: Name | None = None
    object: Name | None = None
    encoding: Name | None = None
    columns: Names | None = None  # These name the columns of files that have no header.

    @field_validator("columns")
    @classmethod
    def _each_column_has_its_own_name(cls, names: list[str] | None) -> list[str] | None:
        if names is not None and not 2 <= len(set(map(header_key, names))) == len(names):
            raise ValueError("give each column a name of its own, in order, as in [block, correct, rt]")
        return names
