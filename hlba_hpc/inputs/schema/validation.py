"""Checking plain data against the study's schema, with one message in the user's terms."""

import dataclasses
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.mistakes import Key, Source, key_and_cause, suggestion
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec, Prior, Priors
from hlba_hpc.inputs.schema.study_spec import StudySpec

_UNKNOWN = ("extra_forbidden", "unexpected_keyword_argument")
_EXPECTED = {
    ("dict_type", "model_type", "dataclass_type"): "keys with values, as in {key: value},",
    ("list_type", "tuple_type"): "a list, as in [a, b],",
    ("int_parsing", "int_type", "int_from_float"): "a whole number",
    ("float_parsing", "float_type", "finite_number"): "a number",
    ("bool_parsing", "bool_type"): "true or false",
    ("string_type",): "one name",
}


def validate_study(given: Any, source: Source) -> StudySpec:
    if not isinstance(given, dict):
        raise InputError(
            f"{source.name}: this isn't a study, which is a YAML file with the keys `data` and `models`. "
            "`hlba init DIR --data FILE` drafts one."
        )
    try:
        return StudySpec.model_validate(given, context=given.get("preset"))
    except ValidationError as failure:
        # A misspelt key also makes the right one missing, and the spelling is the better clue.
        error = min(failure.errors(), key=lambda error: error["type"] not in _UNKNOWN)
    key, cause = key_and_cause(error)
    message = str(cause) if cause is not None else _error_in_plain_words(error)
    raise source.error(_key_as_written(key, given), message)


def _error_in_plain_words(error: ErrorDetails) -> str:
    kind, (*parent, last), given = error["type"], error["loc"], error["input"]
    if kind in _UNKNOWN:
        if ":" in str(last):
            return "a key needs a space after its colon, as in `seed: 1`."
        return f"unknown key {last!r}. {suggestion(str(last), _known_keys(tuple(parent)))}"
    if kind == "missing":
        return f"the key {last!r} is missing. Add it." if isinstance(last, str) else "the list is too short."
    found = "empty" if given is None else f"{given!r:.80}"
    if kind == "literal_error":
        allowed = error["ctx"]["expected"].split("'")[1::2]
        return f"this can't be {found}. {suggestion(str(given), allowed)}"
    if len(parent) == 3 and parent[2] == "priors" and kind == "model_type":
        return (
            f"expected a prior such as {{mean: 0, sd: 1}} but this is {found}. "
            "The other keys of `priors` are nu and scale."
        )
    if parent == ["models"] and kind == "model_type":
        return (
            f"a model has a name and then its keys, as in `three: {{B: ~ 0 + condition}}`; this is {found}."
        )
    if kind == "too_long":
        return f"expected a list of {error['ctx']['max_length']} values but this is {found}."
    for kinds, expected in _EXPECTED.items():
        if kind in kinds:
            return f"expected {expected} but this is {found}."
    return f"{error['msg'].replace('Input should', 'this must')}, but is {found}."


def _key_as_written(key: Key, given: Any) -> Key:
    """Drop the parts that the schema added, such as `formula` under a formula in its short form."""
    written = []
    for part in key:
        in_list = isinstance(given, list | tuple) and isinstance(part, int) and part < len(given)
        if in_list or (isinstance(given, dict) and part in given):
            given = given[part]
            written.append(part)
    return tuple(written)


def _known_keys(key: Key) -> list[str]:
    """List the keys that the section at `key` may have."""
    section: Any = StudySpec
    for part in key:
        if get_origin(section) is dict:
            section = _section_in(get_args(section)[1])
        elif section is Priors:
            section = Prior
        elif section is ModelSpec and part not in ModelSpec.model_fields:
            section = Estimated
        elif part in getattr(section, "model_fields", {}):
            section = _section_in(section.model_fields[part].annotation)
    if dataclasses.is_dataclass(section):
        return ["preset", *(field.name for field in dataclasses.fields(section))]
    return [field.alias or name for name, field in getattr(section, "model_fields", {}).items()]


def _section_in(annotation: Any) -> Any:
    """Find the part of an annotation that has keys, looking through unions and `Annotated`."""
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    if get_origin(annotation) is dict or is_model or dataclasses.is_dataclass(annotation):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
