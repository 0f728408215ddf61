"""From a model's formulas and a table of trials to a `Design`."""

import dataclasses
import math

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import CONTAMINANT, Quantity
from hlba_hpc.families.registry import revision_of
from hlba_hpc.inputs.design import identification, plausibility
from hlba_hpc.inputs.design.cells import Cells, levels_of
from hlba_hpc.inputs.design.contrasts import MAX_PARAMETERS, Column, model_columns
from hlba_hpc.inputs.design.curves import clock_of, curve_columns, rate_prior_mean
from hlba_hpc.inputs.design.description import describe
from hlba_hpc.inputs.design.group_level import build_group
from hlba_hpc.inputs.design.model_arrays import Curve, Design, Link, Preset, Regression, Trials
from hlba_hpc.inputs.design.parameters import Parameter
from hlba_hpc.inputs.design.priors import with_priors
from hlba_hpc.inputs.schema.mistakes import Mistake, suggestion
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec, check_value

# Only covariates can reach these, which keep a design under 1 GB.
MAX_RACERS = 20_000_000  # cells × accumulators
MAX_ENTRIES = 60_000_000  # numbers in a model's design rows
_TOO_FINE = "the covariates take so many values that the design is too large. Round them to fewer digits."


def build_design(model: ModelSpec, trials: Trials, window: tuple[float, float], preset: Preset) -> Design:
    """Raises `Mistake`, with keys inside the model, unless the trials can identify it."""
    model = _suited(model, trials)
    identification.check_outcomes(model.family, trials)
    identification.check_predictors(model, trials)
    cell, quantities, parameters = _lay_out(model, trials)
    for name, quantity in quantities.items():
        names = [parameter.name for parameter in parameters[quantity.columns]]
        count = quantity.settled.rows.shape[1]
        identification.check_rank(name, quantity.settled.rows, names[:count])
        if quantity.curve:
            identification.check_rank(name, quantity.rows[:, count:-1], names[count:-1])
    if not parameters:
        raise Mistake("every value is fixed, so there is nothing to estimate. Give one of them a formula.")

    design = Design(
        trials=trials,
        parameters=tuple(parameter.name for parameter in parameters),
        cell=cell,
        quantities=quantities,
        group=build_group(model, parameters, trials),
        truncated=model.truncated,
        contaminant_window=window if model.contaminant else None,
        predictors=tuple(model.columns),
        description=describe(model),
        family_name=model.family_name,
        family_revision=revision_of(model.family_name),
        preset=preset,
    )
    design = with_priors(design, model, parameters)
    identification.check_scale(design)
    plausibility.check_support(design)
    return dataclasses.replace(design, warnings=tuple(plausibility.warnings_for(model, design)))


def on_trials(design: Design, model: ModelSpec, trials: Trials) -> Design:
    """The model's design on trials that have the same levels, for a simulation. Nothing is checked."""
    cell, quantities, _ = _lay_out(_suited(model, trials), trials)
    return dataclasses.replace(design, trials=trials, cell=cell, quantities=quantities)


def _lay_out(model: ModelSpec, trials: Trials) -> tuple[Ints, dict[str, Regression], list[Parameter]]:
    """Each trial's cell, the quantities, and their parameters."""
    formulas = {name: s for name, s in model.quantities.items() if isinstance(s, Estimated)}
    columns = {name: _named_columns(name, setting, trials) for name, setting in formulas.items()}
    curves = {name: curve_columns(name, setting, trials) for name, setting in formulas.items()}
    _check_names(model, *([name for own in each.values() for name in own] for each in (columns, curves)))
    cells = Cells.of(trials, (name for setting in formulas.values() for name in setting.variables))
    if len(cells.example) * len(trials.responses) > MAX_RACERS:
        raise Mistake(_TOO_FINE)

    quantities: dict[str, Regression] = {}
    parameters: list[Parameter] = []
    for name, setting in model.quantities.items():
        if not isinstance(setting, Estimated):
            index = np.zeros((len(cells.example), len(trials.responses)), np.int32)
            quantities[name] = Regression(
                "fixed", len(parameters), np.empty((1, 0)), np.array([setting]), index
            )
            continue
        room = MAX_ENTRIES - sum(quantity.rows.size for quantity in quantities.values())
        every = columns[name] | curves[name]
        own = _regression(
            model.family.quantity(name), setting, every, model.fixed, cells, len(parameters), room
        )
        parameters += [
            Parameter(
                label,
                name,
                own.link,
                column.is_effect or label in curves[name],
                None,
                column.level,
                column.is_step,
            )
            for label, column in every.items()
            if label not in model.fixed
        ]
        if setting.curve:  # the rate's column holds the trials' numbers so far
            clock = clock_of(setting, trials, own.rows[:, -1].copy())
            own.rows[:, -1] = 0
            own = dataclasses.replace(own, curve=Curve(len(curves[name]) - 1, clock))
            parameters[-1] = Parameter(
                parameters[-1].name, name, "log", False, rate_prior_mean(setting, clock)
            )
        quantities[name] = own
    return cells.cell, quantities, parameters


def _suited(model: ModelSpec, trials: Trials) -> ModelSpec:
    """With one response there are no errors, so a default has no `match`."""
    if len(trials.responses) > 1:
        return model
    unstated = [q for q in model.family.quantities if q.name not in model.model_fields_set]
    return model.model_copy(
        update={q.name: Estimated(formula="~ 1") for q in unstated if "match" in str(q.default)}
    )


def _named_columns(name: str, setting: Estimated, trials: Trials) -> dict[str, Column]:
    try:
        columns = model_columns(setting.parsed, levels_of(trials), setting.coding, setting.increasing)
    except InputError as error:
        raise Mistake(str(error), name) from None
    return {f"{name}[{column.label}]" if column.label else name: column for column in columns}


def _check_names(model: ModelSpec, names: list[str], of_curves: list[str]) -> None:
    for name in of_curves:
        if name in names:
            message = f"{name} would name two parameters. Rename that level with `data.recode`."
            raise Mistake(message, name.partition("[")[0], "curve")
        if name in model.fixed:
            message = "a curve's own parameters can't be fixed. List it under `shared`, and narrow its prior."
            raise Mistake(message, "fixed", name)
    names = names + of_curves
    for name in model.fixed:
        if name not in names:
            raise Mistake(
                f"the formulas have no parameter {name!r}. {suggestion(name, names)}", "fixed", name
            )
    if (count := len(names) - len(model.fixed)) > MAX_PARAMETERS:
        raise Mistake(
            f"this model has {count} parameters, and the limit is {MAX_PARAMETERS}. Use fewer terms."
        )


def _regression(
    quantity: Quantity,
    setting: Estimated,
    columns: dict[str, Column],
    fixed: dict[str, float],
    cells: Cells,
    first: int,
    room: int,
) -> Regression:
    name = quantity.name
    link: Link = "increments" if setting.increasing else setting.link or quantity.link
    table, index = cells.distinct(setting.variables)
    length = int(index.max()) + 1
    free = [column for label, column in columns.items() if label not in fixed]
    if length * len(free) > room:
        raise Mistake(_TOO_FINE, name)
    rows, offset = np.empty((length, len(free))), np.zeros(length)
    for position, column in enumerate(free):
        rows[:, position] = column.values(table, length)
    for label, column in columns.items():
        if label in fixed:
            offset += column.values(table, length) * _on_sampling_scale(quantity, label, fixed[label], link)
    if free:
        return Regression(link, first, rows, offset, index)
    with np.errstate(over="ignore"):
        values = plausibility.at_offset(link, offset)
    if not np.isfinite(values).all():
        raise Mistake(f"these values make {name} infinite. An effect on the log scale is a ratio.", "fixed")
    for extreme in (values.min(), values.max()):
        check_value(quantity, float(extreme), "fixed")
    return Regression("fixed", first, rows, values, index)


def _on_sampling_scale(quantity: Quantity, label: str, value: float, link: Link) -> float:
    if link == "identity":
        return value
    if link == "increments":
        raise Mistake("an increment can't be fixed. Remove `increasing`, or this value.", "fixed", label)
    if quantity is CONTAMINANT:
        raise Mistake(f"write `contaminant: {value:g}` instead.", "fixed", label)
    if link == "logit":
        if not 0 < value < 1:
            message = (
                f"{label} is estimated on the logit scale, so it is between 0 and 1 (0.5 means no effect)."
            )
            raise Mistake(message, "fixed", label)
        return math.log(value / (1 - value))
    if value <= 0:
        remedy = (
            "use `link: identity` for values of any sign"
            if quantity.other_link == "identity"
            else "1 means no effect"
        )
        raise Mistake(f"{label} is estimated on the log scale, so it is above 0 ({remedy}).", "fixed", label)
    return math.log(value)
