"""Turn a subject's parameters into the family's quantities."""

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.contract import Quantity
from hlba_hpc.families.loops.inputs import LOG_LIMIT
from hlba_hpc.inputs.design.model_arrays import Design, Regression


def evaluate(quantity: Regression, alpha: Floats) -> Floats:
    """Return a quantity's value in each distinct row, for parameters along the last axis of `alpha`."""
    own = alpha[..., quantity.columns]
    if quantity.link == "increments":
        return _bounded_exp(own) @ quantity.rows.T
    value = _inverse_link(quantity, own @ quantity.rows.T + quantity.offset)
    if quantity.curve is None:
        return value
    return _along_curve(value, evaluate(quantity.settled, alpha), own[..., -1:], quantity.curve.clock)


def per_trial(design: Design, name: str, alpha: Floats) -> Floats:
    """Return a quantity as (trials, accumulators), for one row of `alpha` per subject."""
    quantity = design.quantities[name]
    if len(alpha) * len(quantity.index) <= len(design.cell):  # There are few cells, so evaluate each once.
        values = evaluate(quantity, alpha)[:, quantity.index].reshape(-1, quantity.index.shape[1])
        return values.take(design.trials.subject.astype(int) * len(quantity.index) + design.cell, axis=0)
    value = _evaluate_each_trial(design, quantity, alpha)
    if quantity.curve is None:
        return value
    rate = alpha[design.trials.subject, quantity.columns.stop - 1, None]
    clock = quantity.curve.clock[quantity.index[design.cell]]
    return _along_curve(value, _evaluate_each_trial(design, quantity.settled, alpha), rate, clock)


def _along_curve(initial: Floats, asymptote: Floats, log_rate: Floats, clock: Floats) -> Floats:
    left = np.exp(-_bounded_exp(log_rate) * clock)
    return left * initial + (1 - left) * asymptote


def _evaluate_each_trial(design: Design, quantity: Regression, alpha: Floats) -> Floats:
    index, own = quantity.index[design.cell], alpha[:, quantity.columns]
    if quantity.link == "increments":
        own = _bounded_exp(own)
    linear = quantity.offset[index].astype(float)
    for column in range(own.shape[1]):
        linear += quantity.rows[index, column] * own[design.trials.subject, column, None]
    return _inverse_link(quantity, linear)


def _inverse_link(quantity: Regression, linear: Floats) -> Floats:
    if quantity.link == "log":
        return _bounded_exp(linear)
    return 1 / (1 + _bounded_exp(-linear)) if quantity.link == "logit" else linear


def family_values(design: Design, alpha: Floats) -> dict[str, Floats]:
    """Return the `values` that the family's methods take, for one row of `alpha` per subject."""
    values = {}
    for quantity in design.family.quantities:
        own = per_trial(design, quantity.name, alpha)
        if quantity.towards:
            own = np.where(is_mirrored(quantity, design.trials.stimulus), quantity.mirror - own, own)
        values[quantity.name] = own
    return values


def is_mirrored(quantity: Quantity, stimulus: Ints) -> Flags:
    """Flag the responses that see the quantity mirrored, broadcastable to (trials, responses)."""
    if quantity.towards is None:
        return np.zeros((1, 1), bool)
    points_to_first = (stimulus == 0) & (quantity.towards == "correct")
    return np.column_stack([~points_to_first, points_to_first])


def _bounded_exp(x: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(x, -LOG_LIMIT), LOG_LIMIT))  # np.clip is several times slower.
