"""A study's `grid`: alternatives for a model's keys, of which every valid combination is a model."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import ValidationError

from hlba_hpc.families import registry
from hlba_hpc.families.contract import CONTAMINANT
from hlba_hpc.inputs.schema.formula import parse_formula
from hlba_hpc.inputs.schema.mistakes import Mistake, key_and_cause, placed_at
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec

MAX_COMBINATIONS = 2000
_NAME_LENGTH = 64
_PLAIN = "base"  # This names the model that has every default.

Choices = dict[str, int]
"""These map each key of the grid that a model has to the position of its alternative."""


class Effect(NamedTuple):
    """What some of a grid's models have and others lack: a term of a formula, or the value of a key."""

    quantity: str
    term: str

    def __str__(self) -> str:
        return f"{self.quantity}: {self.term}"


@dataclass(frozen=True)
class Member:
    """One model of a grid, with the alternatives that make it."""

    choices: Choices
    model: ModelSpec
    # A trait is a value or a formula's term, given by its variables. Only keys with alternatives have any.
    traits: dict[str, tuple[tuple[str, ...], ...]]

    def has(self, key: str, trait: tuple[str, ...]) -> bool:
        """Tell whether the model has this trait. An interaction includes its variables' own effects."""
        return any(set(trait) <= set(own) for own in self.traits[key])


@dataclass(frozen=True)
class Grid:
    """A grid's alternatives, the models that they make, and the combinations that were refused."""

    alternatives: dict[str, list[Any]]
    members: dict[str, Member]
    refused: list[tuple[Choices, str]]  # These combinations are no model, for these reasons.

    def without(self, reasons: Mapping[str, str]) -> "Grid":
        """Drop these members, for these reasons. An alternative that is then in no model is a mistake."""
        members = {name: member for name, member in self.members.items() if name not in reasons}
        refused = [*self.refused, *((self.members[name].choices, why) for name, why in reasons.items())]
        used = {pair for member in members.values() for pair in member.choices.items()}
        for key, options in self.alternatives.items():
            for position in range(len(options)):
                whys = [why for choices, why in refused if choices.get(key) == position]
                if (key, position) not in used and whys and (len(options) > 1 or not members):
                    # Where nothing is left, every alternative is in a refused model, and none is to blame.
                    place = (key, position) if members else ()
                    raise Mistake(
                        f"no model {'with this ' * bool(members)}is valid. {whys[0]}", "grid", *place
                    )
        return Grid(self.alternatives, members, refused)


def effects_of(members: Mapping[str, Member]) -> dict[Effect, dict[str, bool]]:
    """Say for each effect whether each model has it. A model whose family lacks the quantity is left out."""
    effects = {}
    for key in dict.fromkeys(key for member in members.values() for key in member.traits):
        own = {name: member for name, member in members.items() if key in member.traits}
        traits = {frozenset(trait): trait for member in own.values() for trait in member.traits[key]}
        for trait in traits.values():
            present = {name: member.has(key, trait) for name, member in own.items()}
            if not all(present.values()):
                effects[Effect(key, ":".join(trait))] = present
    return effects


def expand_grid(given: Any, preset: str | None = None) -> Grid:
    """Make a model of each combination. A list holds alternatives, and any other value is common to all."""
    if not isinstance(given, dict) or not given:
        raise Mistake("give keys of a model with their alternatives, as in `B: [~ 1, ~ 0 + x]`.", "grid")
    alternatives = {str(k): list(v) if isinstance(v, list | tuple) else [v] for k, v in given.items()}
    for key, options in alternatives.items():
        if not options:
            raise Mistake("list one or more alternatives, or remove this key.", "grid", key)
    if (count := math.prod(map(len, alternatives.values()))) > MAX_COMBINATIONS:
        message = f"this makes {count:,} combinations, and the limit is {MAX_COMBINATIONS:,}. List fewer."
        raise Mistake(message, "grid")
    members: dict[str, Member] = {}
    refused: list[tuple[Choices, str]] = []
    seen: dict[str, Choices] = {}
    varied = [key for key, options in alternatives.items() if len(options) > 1]
    plain = ModelSpec.model_validate({}, context=preset)
    for choices in _combinations(alternatives):
        keys = {key: alternatives[key][position] for key, position in choices.items()}
        try:
            model = ModelSpec.model_validate(keys, context=preset)
        except ValidationError as failure:
            refused.append((choices, _first_error_in_words(failure)))
            continue
        settings = model.model_dump(exclude=set(model.quantities)), model.quantities
        if (twin := seen.setdefault(repr(settings), choices)) is not choices:
            key = next(key for key in choices if choices[key] != twin.get(key))
            raise Mistake("this repeats an earlier alternative. Remove it.", "grid", key, choices[key])
        own = [key for key in varied if key in keys]
        name = _model_name(model, plain, {key: keys[key] for key in own}, members)
        members[name] = Member(choices, model, {key: _traits(model, key, keys[key]) for key in own})
    return Grid(alternatives, members, refused).without({})


def _combinations(alternatives: dict[str, list[Any]]) -> Iterator[Choices]:
    """Yield every combination of alternatives. A family skips the quantities that only others have."""
    families = []
    for position, name in enumerate(alternatives.get("family", [registry.DEFAULT])):
        with placed_at("grid", "family", position):
            families.append(registry.find(str(name)))
    truncation = [{"truncated"} if family.truncated is not None else set() for family in families]
    known = [{*family.keys, *extra} for family, extra in zip(families, truncation, strict=True)]
    for position, own in enumerate(known):
        keys = [k for k in alternatives if k != "family" and (k in own or k not in set().union(*known))]
        first = {"family": position} if "family" in alternatives else {}
        for positions in itertools.product(*(range(len(alternatives[key])) for key in keys)):
            yield first | dict(zip(keys, positions, strict=True))


def _first_error_in_words(failure: ValidationError) -> str:
    error = failure.errors()[0]
    key, cause = key_and_cause(error)
    return f"At {'.'.join(map(str, key)) or 'its keys'}: {cause or error['msg']}"


def _traits(model: ModelSpec, key: str, value: Any) -> tuple[tuple[str, ...], ...]:
    """List what a model has under one key: the terms of its formula, or its value in words."""
    if key == "between":
        return tuple(
            tuple(name if target == "all" else f"{name} on {target}" for name in term)
            for target, predicted in model.between.items()
            for term in predicted.parsed.terms
        )
    if key not in (*model.family.keys, CONTAMINANT.name):
        return ((_value_in_words(value),),)
    setting = model.quantities.get(key, 0.0)
    if not isinstance(setting, Estimated):
        return ((f"fixed at {setting:g}",),)
    return (*setting.parsed.terms, *([(f"{setting.curve} curve",)] if setting.curve else []))


def _model_name(model: ModelSpec, plain: ModelSpec, keys: dict[str, Any], taken: Mapping[str, Member]) -> str:
    """Name a model by its alternatives other than the defaults, so that a larger grid keeps its fits."""
    each = (_name_part(model, plain, key, value) for key, value in keys.items() if key != "family")
    parts = sorted(filter(None, each))
    order = [*model.family.keys, *ModelSpec.model_fields]
    parts.sort(key=lambda part: order.index(part.partition("-")[0]))
    if "family" in keys and model.family_name != registry.DEFAULT:
        parts.insert(0, model.family_name)
    name = re.sub(r"[^A-Za-z0-9_.+-]+", "", "_".join(parts)).strip("._+-") or _PLAIN
    if len(name) > _NAME_LENGTH or name.lower() in map(str.lower, taken):
        mark = hashlib.sha256(repr(sorted(keys.items())).encode()).hexdigest()[:6]
        return f"{name[: _NAME_LENGTH - 7]}_{mark}"
    return name


def _name_part(model: ModelSpec, plain: ModelSpec, key: str, value: Any) -> str:
    """Write one key's part of a model's name, such as `B-condition`. A default has none."""
    if key not in model.family.keys:
        usual = getattr(model, key) == getattr(plain, key)
        return "" if usual else f"{key}-{_value_in_words(value).replace(' ', '.')}"
    setting, default = model.quantities[key], model.family.quantity(key).default
    if not isinstance(setting, Estimated):
        return "" if setting == default else f"{key}-at{setting:g}"
    usual_terms = parse_formula(default).terms if isinstance(default, str) else None
    if setting.parsed.terms == usual_terms:
        return f"{key}-{setting.curve}" if setting.curve else ""
    implied = {name for term in usual_terms or () for name in term}
    terms = (
        ".".join([name for name in term if name not in implied] or term) for term in setting.parsed.terms
    )
    return f"{key}-{'+'.join([*terms, *filter(None, [setting.curve])]) or '1'}"


def _value_in_words(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return " ".join(re.findall(r"-?[\w.]+", text)) or "none"
