"""From a model's formulas and a table of trials to a `Design`."""

import dataclasses
import math
from collections.abc import Collection
from itertools import compress

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import CONTAMINANT, Quantity
from hlba_hpc.families.registry import revision_of
from hlba_hpc.inputs.design import identification, intent, no_correct, plausibility
from hlba_hpc.inputs.design.cells import SCORED, Cells, levels_of
from hlba_hpc.inputs.design.contrasts import MAX_PARAMETERS, Column, model_columns
from hlba_hpc.inputs.design.curves import clock_of, curve_columns, rate_prior_mean
from hlba_hpc.inputs.design.description import describe
from hlba_hpc.inputs.design.group_level import build_group
from hlba_hpc.inputs.design.model_arrays import Curve, Design, Link, Preset, Regression, Trials
from hlba_hpc.inputs.design.parameters import Parameter, inverse_link
from hlba_hpc.inputs.design.priors import with_default_prior, with_paper_prior
from hlba_hpc.inputs.schema.mistakes import Mistake, placed_at, suggestion
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec, check_value

# Only covariates can reach these, which keep a design under 1 GB.
MAX_RACERS = 20_000_000  # This limits cells × accumulators.
MAX_ENTRIES = 60_000_000  # This limits the numbers in a model's design rows.
_TOO_FINE = "the covariates take so many values that the design is too large. Round them to fewer digits."


def build_design(model: ModelSpec, trials: Trials, window: tuple[float, float], preset: Preset) -> Design:
    """Lay a model out on its trials, with its prior. Raise a `Mistake` if the trials can't identify it."""
    model = _with_defaults_for_one_response(model, trials)
    identification.check_outcomes(model.family, trials)
    identification.check_predictors(model, trials)
    cell, quantities, parameters = _lay_out(model, trials)
    for name, quantity in quantities.items():
        names = [parameter.name for parameter in parameters[quantity.columns]]
        count = quantity.settled.rows.shape[1]
        identification.check_rank(name, quantity.settled.rows, names[:count], trials)
        if quantity.curve:
            identification.check_rank(name, quantity.rows[:, count:-1], names[count:-1], trials)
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
    is_paper = preset == "paper"
    design = (with_paper_prior if is_paper else with_default_prior)(design, model, parameters)
    identification.check_scale(design)
    doubts = list(intent.check_drifts(model, design))
    plausibility.check_support(design, guesses_excuse_all=is_paper)
    return dataclasses.replace(design, warnings=(*doubts, *plausibility.warnings_for(model, design)))


def on_trials(design: Design, model: ModelSpec, trials: Trials) -> Design:
    """Lay the design out anew on trials that have the same levels, for a simulation."""
    model = _with_defaults_for_one_response(model, trials)
    cell, quantities, parameters = _lay_out(model, trials, design.parameters)
    if len(parameters) < len(design.parameters):
        raise InputError("so few trials lack some of the design's conditions. Ask for more.")
    return dataclasses.replace(design, trials=trials, cell=cell, quantities=quantities)


def _lay_out(
    model: ModelSpec, trials: Trials, known: Collection[str] | None = None
) -> tuple[Ints, dict[str, Regression], list[Parameter]]:
    """Return each trial's cell, each quantity's regression, and the parameters, which may be `known`."""
    formulas = {name: s for name, s in model.quantities.items() if isinstance(s, Estimated)}
    columns = {name: _named_columns(name, setting, trials) for name, setting in formulas.items()}
    curves = {name: curve_columns(name, setting, trials) for name, setting in formulas.items()}
    _check_names(model, *([name for own in each.values() for name in own] for each in (columns, curves)))
    zeroed = [q.name for q in model.family.quantities if no_correct.is_zero_on_some(q, trials)]
    variables = [name for setting in formulas.values() for name in setting.variables]
    cells = Cells.of(trials, variables + [SCORED] * bool(zeroed))
    if len(cells.example) * len(trials.responses) > MAX_RACERS:
        raise Mistake(_TOO_FINE)

    quantities: dict[str, Regression] = {}
    parameters: list[Parameter] = []
    for name, setting in model.quantities.items():
        if not isinstance(setting, Estimated):
            table, index = cells.distinct([SCORED] * (name in zeroed))
            values = setting * table.get(SCORED, np.ones(1)).astype(float)
            quantities[name] = Regression("fixed", len(parameters), np.empty((len(values), 0)), values, index)
            continue
        room = MAX_ENTRIES - sum(quantity.rows.size for quantity in quantities.values())
        every = columns[name] | curves[name]
        declared = model.family.quantity(name)
        own, scored = _regression(declared, setting, every, model.fixed, cells, len(parameters), room)
        free = {label: column for label, column in every.items() if label not in model.fixed}
        if free and (known is not None or trials.is_partly_scored):
            kept = np.array([label in (known or ()) for label in free])
            if known is None:
                kept = no_correct.informed(own.rows, list(free.values()), len(curves[name]), scored, setting)
            free, own = dict(compress(free.items(), kept)), dataclasses.replace(own, rows=own.rows[:, kept])
        if scored is not None:
            own.rows[~scored, : own.rows.shape[1] - bool(setting.curve)] = 0
        for label, column in free.items():
            is_effect = column.is_effect or label in curves[name]
            parameters.append(Parameter(label, name, own.link, is_effect, column.level, column.is_step))
        if setting.curve:  # The rate's column holds the trials' numbers, from which the clock is made.
            clock = clock_of(setting, trials, own.rows[:, -1].copy())
            own.rows[:, -1] = 0
            own = dataclasses.replace(own, curve=Curve(len(curves[name].keys() & free) - 1, clock))
            mean = rate_prior_mean(setting, clock)
            parameters[-1] = Parameter(parameters[-1].name, name, "log", False, rate_prior=mean)
        quantities[name] = own
    return cells.cell, quantities, parameters


def _with_defaults_for_one_response(model: ModelSpec, trials: Trials) -> ModelSpec:
    """Take `match` out of the default formulas if there is just one response, and so no error."""
    if len(trials.responses) > 1:
        return model
    unstated = [q for q in model.family.quantities if q.name not in model.model_fields_set]
    simpler = {q.name: Estimated(formula="~ 1") for q in unstated if "match" in str(q.default)}
    return model.model_copy(update=simpler)


def _named_columns(name: str, setting: Estimated, trials: Trials) -> dict[str, Column]:
    """Map the name of each parameter of a quantity's formula to its column."""
    with placed_at(name):
        columns = model_columns(setting.parsed, levels_of(trials), setting.coding, setting.increasing)
    return {f"{name}[{column.label}]" if column.label else name: column for column in columns}


def _check_names(model: ModelSpec, names: list[str], of_curves: list[str]) -> None:
    """Refuse parameters whose names clash or that are too many, and a `fixed` entry that names none."""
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
) -> tuple[Regression, Flags | None]:
    """Evaluate a quantity's columns on the cells, with the fixed ones summed into the offset.

    `first` is the position of its first parameter, and `room` the most numbers that its rows may hold. If the
    quantity is zero where no response is correct, a mark on its other rows is returned too.
    """
    name = quantity.name
    link: Link = "increments" if setting.increasing else setting.link or quantity.link
    is_zeroed = no_correct.is_zero_on_some(quantity, cells.trials)
    table, index = cells.distinct([*setting.variables, *[SCORED] * is_zeroed])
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
    scored = table[SCORED] > 0 if is_zeroed else None
    if scored is not None:
        offset[~scored] = no_correct.LOG_OF_ZERO if link == "log" else 0.0
    if free:
        return Regression(link, first, rows, offset, index), scored
    values = inverse_link(link, offset)
    if not np.isfinite(values).all():
        raise Mistake(f"these values make {name} infinite. An effect on the log scale is a ratio.", "fixed")
    for extreme in (values.min(), values.max()):
        check_value(quantity, float(extreme), "fixed")
    return Regression("fixed", first, rows, values, index), scored


def _on_sampling_scale(quantity: Quantity, label: str, value: float, link: Link) -> float:
    """Put a fixed value through its link, and refuse one that the link can't take."""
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
        may_have_sign = quantity.other_link == "identity"
        remedy = "use `link: identity` for values of any sign" if may_have_sign else "1 means no effect"
        raise Mistake(f"{label} is estimated on the log scale, so it is above 0 ({remedy}).", "fixed", label)
    return math.log(value)
