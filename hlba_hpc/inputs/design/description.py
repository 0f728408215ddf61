"""A model's keys as text, which is stored with every fit."""

from collections.abc import Mapping

from hlba_hpc.families.registry import DEFAULT
from hlba_hpc.inputs.schema.formula import parse_formula
from hlba_hpc.inputs.schema.model_spec import EVERY_PARAMETER, ModelSpec, Predicted


def describe(model: ModelSpec) -> dict[str, str]:
    """Write a model's keys as text: a number or a formula, and a further key for each option."""
    family = model.family
    text = {} if family.name == DEFAULT else {"family": family.name}
    between = {"between" if k == EVERY_PARAMETER else f"between {k}": p for k, p in model.between.items()}
    for name, setting in (*model.quantities.items(), *between.items()):
        if isinstance(setting, Predicted):
            text[name] = setting.formula
            for option, value in setting.model_dump(exclude={"formula"}, exclude_defaults=True).items():
                if option != "link" or value != family.quantity(name).link:
                    text[f"{name} {option}"] = " < ".join(value) if isinstance(value, tuple) else value
        else:
            text[name] = f"{setting:g}"
    if model.fixed:
        text["fixed"] = ", ".join(f"{name} = {value:g}" for name, value in model.fixed.items())
    if family.truncated is not None:
        text["truncated"] = str(model.truncated).lower()
    if model.shared:
        text["shared"] = ", ".join(model.shared)
    if not model.hierarchical:
        return text | {"hierarchical": "false"}
    blocks = model.covariance
    text["covariance"] = blocks if isinstance(blocks, str) else " ".join(f"[{', '.join(b)}]" for b in blocks)
    return text


def described_variables(text: str) -> tuple[str, ...]:
    """List the variables in one entry of a description. A fixed quantity has none."""
    return parse_formula(text).variables if text.startswith("~") else ()


def described_between(description: Mapping[str, str]) -> tuple[str, ...]:
    """List the between-subject variables in a model's description."""
    formulas = (text for key, text in description.items() if key.startswith("between"))
    return tuple(dict.fromkeys(name for text in formulas for name in described_variables(text)))
