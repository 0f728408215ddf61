"""A model's group level: between-subject effects, shared parameters and the blocks of the covariance."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.cells import levels_of, subject_values
from hlba_hpc.inputs.design.contrasts import model_columns
from hlba_hpc.inputs.design.identification import dependent_columns
from hlba_hpc.inputs.design.model_arrays import Group, Trials
from hlba_hpc.inputs.design.parameters import Parameter, positions_of
from hlba_hpc.inputs.schema.hypothesis import Constraints, parse_hypothesis
from hlba_hpc.inputs.schema.mistakes import Mistake, placed_at
from hlba_hpc.inputs.schema.model_spec import EVERY_PARAMETER, ModelSpec, Predicted
from hlba_hpc.wording import listing

MAX_COEFFICIENTS = 1000


def build_group(model: ModelSpec, parameters: Sequence[Parameter], trials: Trials) -> Group:
    """Lay out the group level, with N(0, 1) and a scale of 1 throughout. `design.priors` changes those."""
    names = [parameter.name for parameter in parameters]
    owner = list(range(len(parameters)))
    predictors: list[Floats] = [np.ones(len(trials.subjects))] * len(parameters)
    effects = {key: _between_columns(key, predicted, trials) for key, predicted in model.between.items()}
    shared = sorted({d for name in model.shared for d in positions_of(parameters, name, "shared")})
    if len(shared) == len(parameters):
        message = "no parameter would differ between subjects. Leave at least one out of this list."
        raise Mistake(message, "shared")
    for d, key in sorted(between_keys(model, parameters).items()):
        if d in shared and key != EVERY_PARAMETER:
            message = (
                f"{parameters[d].name} is `shared`, so it can't differ between groups. Keep one of the two."
            )
            raise Mistake(message, "between", key)
        if d in shared:
            continue
        for label, values in effects[key].items():
            names.append(f"{parameters[d].name}:{label}")
            owner.append(d)
            predictors.append(values)
    if len(names) > MAX_COEFFICIENTS:
        message = f"this makes {len(names):,} group means and effects, and the limit is {MAX_COEFFICIENTS:,}."
        raise Mistake(f"{message} Name just the parameters that differ, as in {{t0: ~ group}}.", "between")
    return Group(
        names=tuple(names),
        parameter=np.array(owner),
        predictors=np.column_stack(predictors),
        prior_mean=np.zeros(len(names)),
        prior_sd=np.ones(len(names)),
        block=_covariance_blocks(model, parameters, shared if model.hierarchical else range(len(parameters))),
        scale=np.ones(len(parameters)),
        nu=model.priors.nu,
        shared=tuple(names[d] for d in shared),
        hierarchical=model.hierarchical,
    )


def constraints_on(group: Group, test: str) -> Constraints:
    """Parse a hypothesis, and refuse it unless each mean in it is a mean over subjects who differ."""
    constraints = parse_hypothesis(test, group.names)
    remedy = "Write the constraint into a model of its own, and compare the two evidences."
    if not group.has_variance.any():
        raise InputError(f"with `hierarchical: false` there are no group means to test. {remedy}")
    used = np.r_[constraints.equal, constraints.positive][:, :-1].any(axis=0)
    if shared := [name for name in compress(group.names, used) if name in group.shared]:
        raise InputError(f"{shared[0]} is `shared`, and a hypothesis is about means over subjects. {remedy}")
    return constraints


def between_keys(model: ModelSpec, parameters: Sequence[Parameter]) -> dict[int, str]:
    """Map each parameter's position to the entry of `between` that it follows. The narrowest name wins."""
    keys = {}
    for key in sorted(model.between, key=lambda key: (key != EVERY_PARAMETER, "[" in key)):
        is_all = key == EVERY_PARAMETER
        chosen = range(len(parameters)) if is_all else positions_of(parameters, key, "between", key)
        keys.update(dict.fromkeys(chosen, key))
    return keys


def _between_columns(key: str, predicted: Predicted, trials: Trials) -> dict[str, Floats]:
    """Return each between-subject effect's predictor, with a value for each subject."""
    formula = predicted.parsed
    with placed_at("between", key):
        columns = model_columns(formula, levels_of(trials), predicted.coding)
    table = subject_values(trials, formula.variables)
    matrix = np.column_stack([column.values(table, len(trials.subjects)) for column in columns])
    if tied := dependent_columns(matrix):
        raise Mistake(
            f"the subjects can't tell apart {listing(columns[k].label or 'the group mean' for k in tied)}: "
            "a group is empty, or one predictor follows from the others. Remove a term.",
            "between",
            key,
        )
    return {column.label: matrix[:, k] for k, column in enumerate(columns) if column.label}


def _covariance_blocks(model: ModelSpec, parameters: Sequence[Parameter], alone: Sequence[int]) -> Ints:
    """Number each parameter's block of Σ. The parameters in `alone` each get a block of their own."""
    labels: list[object] = list(range(len(parameters)))
    if model.covariance == "full":
        labels = [0] * len(parameters)
    elif model.covariance == "blocks":
        labels = [parameter.quantity for parameter in parameters]
    elif isinstance(model.covariance, tuple):
        for number, block in enumerate(model.covariance):
            for d in {d for name in block for d in positions_of(parameters, name, "covariance")}:
                if labels[d] != d:
                    raise Mistake(f"{parameters[d].name} is in two blocks. Keep it in one.", "covariance")
                labels[d] = f"block {number}"
    labels = [(d,) if d in alone else label for d, label in enumerate(labels)]
    order = list(dict.fromkeys(labels))  # In order of appearance, equal structures have equal fingerprints.
    return np.array([order.index(label) for label in labels])
