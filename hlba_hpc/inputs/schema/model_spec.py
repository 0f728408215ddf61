"""One entry of a study's `models`, as it is written."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hlba_hpc.families import registry
from hlba_hpc.families.contract import CONTAMINANT, RARE_GUESSES, Family, Quantity, Scale
from hlba_hpc.inputs.schema.file_spec import as_list
from hlba_hpc.inputs.schema.formula import Coding, Formula, parse_formula
from hlba_hpc.inputs.schema.mistakes import Mistake, placed_at, suggestion
from hlba_hpc.inputs.schema.preset import is_paper
from hlba_hpc.inputs.schema.task_spec import TRIAL
from hlba_hpc.wording import listing

BUILT_IN = ("match", "accumulator")
EVERY_PARAMETER = "all"
_NAMING_KEYS = ("fixed", "between", "covariance", "priors", "shared")

Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Spread = Annotated[float, Field(ge=1e-6, le=1e6)]
FormulaText = Annotated[str, AfterValidator(lambda text: parse_formula(text).text)]


class Section(BaseModel):
    """A section of a study file that allows no unknown key and no infinite number."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Predicted(Section):
    """A formula, and how its factors are coded beside an intercept."""

    formula: FormulaText
    coding: Coding = "treatment"

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return {"formula": given} if isinstance(given, str) else given

    @property
    def parsed(self) -> Formula:
        return parse_formula(self.formula)


class Estimated(Predicted):
    """A quantity that has parameters."""

    link: Scale | None = None  # None stands for the quantity's usual link.
    increasing: tuple[str, ...] = ()
    # With a curve, the formula is for its asymptote.
    curve: Literal["exponential", "power"] | None = None
    over: str | None = None  # This covariate counts the trials.
    initial: FormulaText = "~ 1"  # This says how the first trial's value differs.

    @property
    def counter(self) -> str:
        """Return the covariate over which the curve runs."""
        return self.over or TRIAL

    @property
    def parsed_initial(self) -> Formula:
        return parse_formula(self.initial)

    @property
    def variables(self) -> tuple[str, ...]:
        """List every variable that the quantity depends on, with those of its curve."""
        of_curve = (*self.parsed_initial.variables, self.counter) if self.curve else ()
        return tuple(dict.fromkeys([*self.parsed.variables, *of_curve]))


def _formula_or_number(given: Any) -> Any:
    """Read a setting as a formula or as a number, so that an error speaks of that kind alone."""
    if isinstance(given, dict | Estimated) or (isinstance(given, str) and "~" in given):
        return Estimated.model_validate(given)
    try:
        if not isinstance(given, bool) and abs(float(given)) <= 1e6:
            return float(given)
    except (TypeError, ValueError, OverflowError):
        pass
    found = "empty" if given is None else repr(given)
    raise ValueError(
        f"give a formula that starts with ~, as in `~ 0 + condition`, or a number; this is {found}."
    )


Setting = Annotated[Estimated | float, BeforeValidator(_formula_or_number)]


class Prior(Section):
    """A normal or t prior on a group mean, and the Huang–Wand scale of the SD between subjects."""

    mean: Number | None = None
    sd: Spread | None = None
    df: Annotated[float, Field(ge=1, le=1000)] | None = None  # It makes an effect's prior a t, of scale `sd`.
    scale: Spread | None = None


class Priors(Section):
    """A model's `priors`. Any further key names a quantity or a parameter, which the design checks."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Prior] = Field(init=False)

    nu: float = Field(default=2.0, ge=1, le=1000)
    scale: Spread = 1.0
    effects: Prior = Prior()
    between: Prior = Prior()


class ModelSpec(Section):
    """One model of a study. Any further key names one of its family's quantities."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Setting] = Field(init=False)

    family_name: str = Field(registry.DEFAULT, alias="family")
    contaminant: Setting = 0.0
    fixed: dict[str, Number] = {}
    truncated: bool = False
    between: dict[str, Predicted] = {}
    covariance: Literal["full", "diagonal", "blocks"] | tuple[tuple[str, ...], ...] = "full"
    priors: Priors = Priors()
    shared: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    hierarchical: bool = True

    @model_validator(mode="before")
    @classmethod
    def _check_keys_and_add_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        """Check the keys, and add those that the preset gives. An empty model is the default one."""
        given = {} if given is None else given
        if not isinstance(given, dict):
            return given
        name = given.get("family", registry.DEFAULT)
        if not isinstance(name, str):
            raise Mistake(f"give one name, such as {listing(registry.BUILT_IN)}.", "family")
        with placed_at("family"):
            family = registry.find(name)
        known = [*family.keys, *(field.alias or key for key, field in cls.model_fields.items())]
        for key in given:
            if key not in known:
                raise Mistake(_unknown_key_message(str(key), known, family), key)
        if is_paper(info):
            return given
        return {CONTAMINANT.name: RARE_GUESSES} | family.preferred(_mentioned_quantities(given)) | given

    @field_validator("between", mode="before")
    @classmethod
    def _lone_formula_is_for_every_parameter(cls, given: Any) -> Any:
        is_one = isinstance(given, str) or (isinstance(given, dict) and "formula" in given)
        return {EVERY_PARAMETER: given} if is_one else given

    @field_validator("covariance", mode="before")
    @classmethod
    def _covariance_is_a_word_or_blocks(cls, given: Any) -> Any:
        words = ("full", "diagonal", "blocks")
        if isinstance(given, str):
            if given not in words:
                raise ValueError(f"{given!r} isn't a kind of covariance. {suggestion(given, words)}")
        elif not isinstance(given, list | tuple) or not all(
            isinstance(block, list | tuple) and all(isinstance(name, str) for name in block)
            for block in given
        ):
            raise ValueError("give full, diagonal, blocks, or a list of blocks such as [[B, t0], [v]].")
        return given

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        family = self.family
        for key, message in family.clashes(self.model_fields_set):
            raise Mistake(message, key)
        if self.truncated and family.truncated is None:
            raise Mistake(f"the family {family.name} has no drifts to truncate. Remove this.", "truncated")
        share = self.contaminant
        if isinstance(share, Estimated) and (share.parsed.terms or share.model_fields_set != {"formula"}):
            message = "give `~ 1` to estimate each subject's share of contaminants, or a number."
            raise Mistake(message, CONTAMINANT.name)
        for name, setting in self.quantities.items():
            if isinstance(setting, Estimated):
                _check_options(family, family.quantity(name), setting)
            else:
                check_value(family.quantity(name), setting, name)
        for key in ("shared", "between") if not self.hierarchical else ():
            if getattr(self, key):
                message = "with `hierarchical: false` each subject is fitted alone."
                raise Mistake(f"{message} Remove `{key}`, or `hierarchical`.", key)
        for name, predicted in self.between.items():
            formula = predicted.parsed
            if not formula.intercept:
                raise Mistake(
                    "the group mean is this formula's intercept. Remove the `0 +`.", "between", name
                )
            if built_in := set(BUILT_IN) & set(formula.variables):
                message = f"{min(built_in)} varies within a trial. Move it to the formula of a quantity."
                raise Mistake(message, "between", name)
        return self

    @property
    def family(self) -> Family:
        return registry.find(self.family_name).variant(self.model_fields_set, self.truncated)

    @property
    def quantities(self) -> dict[str, Estimated | float]:
        """Return each quantity's setting, in the parameters' order, with defaults and links filled in."""
        stated = (self.model_extra or {}) | {CONTAMINANT.name: self.contaminant}
        settings = {}
        for quantity in (*self.family.quantities, *([CONTAMINANT] if self.contaminant else [])):
            name = quantity.name
            setting = stated[name] if name in stated else _formula_or_number(quantity.default)
            if isinstance(setting, Estimated) and setting.link is None:
                setting = setting.model_copy(update={"link": quantity.link})
            settings[name] = setting
        return settings

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """Map each column of the data that the formulas name to the key that names it first."""
        formulas = {name: own for name, own in self.quantities.items() if isinstance(own, Estimated)}
        named: dict[tuple[str, ...], tuple[str, ...]] = {
            (name,): own.variables for name, own in formulas.items()
        }
        named |= {("between", name): predicted.parsed.variables for name, predicted in self.between.items()}
        columns: dict[str, tuple[str, ...]] = {}
        for key, variables in named.items():
            for name in variables:
                if name not in BUILT_IN:
                    columns.setdefault(name, key)
        return columns


def _mentioned_quantities(model: dict[str, Any]) -> set[str]:
    """Find the quantities that a model names: as keys, or through parameters in its other keys."""
    named = [[*own] if isinstance(own := model.get(key), dict) else own for key in _NAMING_KEYS]
    return {*model, *re.findall(r"'(\w+)(?=['\[:~])", repr(named))}


def check_value(quantity: Quantity, value: float, *key: str) -> None:
    """Refuse a fixed value that the quantity can't take."""
    if "identity" in (quantity.link, quantity.other_link):
        return
    is_low = value < 0 if quantity.may_be_zero else value <= 0
    if quantity is CONTAMINANT and (is_low or value >= 1):
        raise Mistake("this is a probability below 1. Write 2% as 0.02.", *key)
    if is_low or (quantity.link == "logit" and value >= 1):
        rule = "0 or more" if quantity.may_be_zero else "above 0"
        rule += " and below 1" * (quantity.link == "logit")
        raise Mistake(f"{quantity.name} must be {rule}, but is fixed at {value:g}.", *key)


def _check_options(family: Family, quantity: Quantity, setting: Estimated) -> None:
    """Refuse a link, an order or a variable that this quantity can't have."""
    name, formula = quantity.name, setting.parsed
    if setting.link not in (quantity.link, quantity.other_link):
        kind = {"log": "must be positive", "logit": "lies between 0 and 1", "identity": "can have any sign"}
        able = [q.name for q in family.quantities if setting.link in (q.link, q.other_link)]
        who = f"only {' and '.join(able)} can" if able else "it can't"
        raise Mistake(
            f"{name} {kind[quantity.link]}, so {who} have `link: {setting.link}`. Remove it.", name, "link"
        )
    if setting.increasing and (formula.intercept or len(formula.terms) != 1 or setting.link != "log"):
        link = "no `link`" if quantity.link == "log" else "`link: log`"
        message = f"`increasing` needs one term and {link}, as in `~ 0 + condition` or `~ 0 + a:b`."
        if "log" not in (quantity.link, quantity.other_link):
            message = f"`increasing` is for quantities on the log scale, and {name} isn't. Remove it."
        raise Mistake(message, name, "increasing")
    _check_curve(family, name, setting)
    if family.responses and (built_in := set(BUILT_IN) & set(setting.variables)):
        raise Mistake(
            f"the family {family.name} has one process for all responses, so {name} can't depend on "
            f"`{min(built_in)}`. Remove it. The drift already points to the correct response, and a bias "
            "towards one response belongs in the start point.",
            name,
        )


def _check_curve(family: Family, name: str, setting: Estimated) -> None:
    if setting.curve is None:
        for key in sorted({"over", "initial"} & setting.model_fields_set):
            raise Mistake("this is for a curve. Add `curve: exponential` or `curve: power`.", name, key)
    elif setting.increasing:
        raise Mistake("ordered values can't follow a curve. Remove this, or `increasing`.", name, "curve")
    elif (limit := family.limit) and name in (limit.upper, limit.lower):
        message = f"a curve could cross the limit {limit} on any trial. {limit.remedy}"
        raise Mistake(message, name, "curve")


def _unknown_key_message(key: str, known: list[str], family: Family) -> str:
    example = f"{family.keys[0]}: ~"
    if ":" in key:
        return f"a key needs a space after its colon, as in `{example} 1`."
    if "~" in key:
        return f"a formula follows its parameter and a colon, as in `{example} 0 + condition`."
    meanings = ", ".join(f"{q.name} is the {q.label}" for q in family.quantities)
    owners = [name for name, other in registry.BUILT_IN.items() if key in other.keys]
    # Another family's quantity is no misspelling, and the nearest name here may mean something else.
    hint = f"{key} needs `family: {'` or `family: '.join(owners)}`." if owners else suggestion(key, known)
    return f"unknown key {key!r}. {hint} In the family {family.name}, {meanings}."
