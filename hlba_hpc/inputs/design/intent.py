"""Models that could be fitted, but can't mean what was intended, given what their predictors stand for."""

import math
from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.families.contract import Quantity
from hlba_hpc.inputs.design import sides
from hlba_hpc.inputs.design.cells import column_of
from hlba_hpc.inputs.design.model_arrays import Design, Trials
from hlba_hpc.inputs.schema.formula import Formula
from hlba_hpc.inputs.schema.mistakes import Mistake
from hlba_hpc.inputs.schema.model_spec import BUILT_IN, Estimated, ModelSpec
from hlba_hpc.wording import quoted

_SAMPLE = 20_000  # This many trials show what a formula can express.
_NOISY = 0.1  # A noisy stimulus may lie on the other side of its midpoint on this share of the trials.
# A slope that two sides share leaves at least half of a V unexplained, and a parabola about a tenth.
_UNEXPLAINED = 0.4
_WAYS = ("second", "correct")


def check_drifts(model: ModelSpec, design: Design) -> Iterator[str]:
    """Refuse a drift that can't follow what a number says of the response. Yield any lesser doubts."""
    trials = design.trials
    for quantity in design.family.quantities if len(trials.responses) > 1 else ():
        setting = model.quantities[quantity.name]
        if isinstance(setting, Estimated) and _is_drift(quantity):
            for label, x in _numbers(setting, trials).items():
                if (trials.stimulus >= 0).any():
                    yield from _check_towards_correct(design, quantity, setting, label, x)
                else:
                    _check_towards_response(design, quantity, setting, label, x)


def _is_drift(quantity: Quantity) -> bool:
    """Tell whether this is the quantity by which its family favours the correct response."""
    return quantity.towards == "correct" or "match" in str(quantity.default)


def _numbers(setting: Estimated, trials: Trials) -> dict[str, Floats]:
    """Give each term's product of covariates, and the ranks of ordered levels, on each trial."""
    found: dict[str, Floats] = {}
    for term in setting.parsed.terms:
        values = {name: column_of(trials, name).astype(float) for name in term if _is_covariate(trials, name)}
        x = math.prod((own.reshape(len(own), -1) for own in values.values()), start=np.ones((1, 1)))
        if values and (x == x[:, :1]).all():  # A number that each accumulator has of its own points nowhere.
            found[":".join(f"`{n}`" if f"`{n}`" in setting.formula else n for n in values)] = x[:, 0]
        for name in term if setting.increasing else ():
            if (factor := trials.factors.get(name)) and set(factor.levels) == set(setting.increasing):
                found[name] = np.array(list(map(setting.increasing.index, factor.levels)), float)[
                    factor.codes
                ]
    return found


def _is_covariate(trials: Trials, name: str) -> bool:
    return name not in BUILT_IN and (name in trials.covariates or name in trials.response_covariates)


def _check_towards_correct(
    design: Design, quantity: Quantity, setting: Estimated, label: str, x: Floats
) -> Iterator[str]:
    """Refuse one slope for both sides of a midpoint, where the drift is stated for the correct response."""
    trials, name = design.trials, quantity.name
    of_stimulus = sides.sides_of_stimulus(trials, x, _NOISY)
    if (found := of_stimulus or sides.sides_of_accuracy(trials, x)) is None:
        return
    rows = _sample(np.flatnonzero(found.side))
    side, lead = found.side[rows], _lead(design, quantity, rows, trials.stimulus[rows])
    spreads = [np.ptp(x[rows][side == own]) for own in (-1, 1)]
    if setting.increasing and label in trials.factors:
        if all(spreads):
            raise Mistake(
                f"the lower and the upper levels of {label} call for different responses, so accuracy is "
                "lowest in the middle of this order. Remove `increasing`, or join the levels that are "
                "equally hard with `data.recode`.",
                name,
                "increasing",
            )
        return
    if not any(spreads):  # The number is then just the stimulus, and its slope a difference between the two.
        if _unexplained(np.ones(len(rows)), lead) < _UNEXPLAINED:
            if len(_numbers(setting, trials)) == 1 and len(trials.responses) == 2:
                yield (
                    f"{label} only says which response is correct, so its slope on {name} is a difference "
                    "between the stimuli, and no measure of sensitivity. If that is meant, make it a factor."
                )
            return
    elif _unexplained(_folded(x[rows], side), np.column_stack([lead, side < 0, side > 0])) < _UNEXPLAINED:
        return
    message = _signed_message(quantity, label, found, of_stimulus is not None)
    if of_stimulus or found.midpoint == 0:
        raise Mistake(message, name)
    yield (
        message[:1].upper() + message[1:]
    )  # Accuracy may dip in the middle for other reasons, as over a list.


def _signed_message(quantity: Quantity, label: str, found: sides.Sides, is_stimulus: bool) -> str:
    name, middle = quantity.name, f"{found.midpoint:.4g}"
    tells = f"the sign of {label}" if found.midpoint == 0 else f"the side of {middle} on which {label} lies"
    if not is_stimulus:
        tells = f"accuracy rises both ways from {label} = {middle}, as if {tells}"
    size = "its size, without the sign" if found.midpoint == 0 else f"its distance from {middle}"
    remedy = f"Add a column of {size}, and use that in the formula."
    if found.is_alike:
        remedy = (
            f"To let {label} say which response is favoured, write `stimulus: null` under `data`, with no "
            f"`correct`, and `{_pointing_formula(quantity, label)}`. Or a{remedy[1:]}"
        )
    return (
        f"{tells} says which response is correct. But {name} is stated for the correct response, whichever "
        f"that is, so the two sides would cancel in one slope and hide any effect. {remedy}"
    )


def _pointing_formula(quantity: Quantity, label: str) -> str:
    """Write the formula in which a covariate's sign favours one response or the other."""
    formula = f"~ {label}" if quantity.towards else f"~ 0 + accumulator + accumulator:{label}"
    return f"{quantity.name}: {formula}"


def _check_towards_response(
    design: Design, quantity: Quantity, setting: Estimated, label: str, x: Floats
) -> None:
    """Refuse a drift that can't turn from one response to another along a number, where the choices do."""
    trials, name = design.trials, quantity.name
    if (response := sides.reversing_response(trials, x)) is None:
        return
    fact = f"{quoted(trials.responses[response])} goes from a rare to the usual response along {label}"
    if quantity.towards and setting.link == "log":
        message = f"{fact}, but on the log scale {name} always points to {quoted(trials.responses[1])}."
        raise Mistake(f"{message} Remove `link` and any `increasing`.", name)
    rows = _sample(np.arange(len(x)))
    lead = _lead(design, quantity, rows, np.full(len(rows), response))
    if _unexplained(x[rows] - x[rows].mean(), np.column_stack([lead, np.ones(len(rows))])) > _UNEXPLAINED:
        raise Mistake(
            f"{fact}, but here {label} changes every accumulator's {name} alike, so it can't favour any. "
            f"Give each its own slope, as in `{_pointing_formula(quantity, label)}`.",
            name,
        )


def _sample(rows: Ints) -> Ints:
    return np.random.default_rng(0).permutation(rows)[:_SAMPLE]


def _lead(design: Design, quantity: Quantity, rows: Ints, response: Ints) -> Floats:
    """Give the columns that make up one response's lead in this drift, on each of these trials."""
    own = design.quantities[quantity.name].settled
    index = own.index[design.cell[rows]]
    columns = [
        np.column_stack([own.rows[at], own.offset[at]]) for at in index.T[: 1 if quantity.towards else None]
    ]
    if quantity.towards:
        return columns[0]
    count = len(columns)
    return sum((((response == k) * count - 1)[:, None] * part for k, part in enumerate(columns)), np.zeros(1))


def _folded(x: Floats, side: Ints) -> Floats:
    """Give the distance outwards from the middle of each side, in that side's own SDs."""
    folded = np.zeros(len(x))
    for sign in (-1, 1):
        if np.ptp(own := x[side == sign]):
            folded[side == sign] = sign * (own - own.mean()) / (own.std() * np.sqrt(len(own)))
    return folded


def _unexplained(target: Floats, columns: Floats) -> float:
    """Return the share of the target's sum of squares that no sum of these columns gives."""
    columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    residual = target - columns @ np.linalg.lstsq(columns, target, 1e-10)[0]
    return float(residual @ residual / (target @ target))


def blindness(model: ModelSpec, design: Design) -> Iterator[str]:
    """Warn of a race with a drift for each response, in which nothing can favour the one that is correct."""
    trials = design.trials
    formulas = {name: own for name, own in model.quantities.items() if isinstance(own, Estimated)}
    variables = {name for own in formulas.values() for name in own.variables}
    if "match" in variables or any(map(trials.is_by_response, variables)) or not trials.accuracy():
        return
    for name, setting in formulas.items():
        if _is_drift(design.family.quantity(name)) and "accumulator" in setting.variables:
            others = [own for own in setting.variables if own != "accumulator"]
            if any(_is_covariate(trials, own) for own in others):
                continue
            if sides.beats_guessing(trials, [trials.factors[own].codes for own in others]):
                yield (
                    f"{trials.accuracy():.0%} of the responses are correct, but nothing in {name} says which "
                    "one is, so the model can do little better than guess. Write `match` for `accumulator`."
                )


def foreknowledge(model: ModelSpec, design: Design) -> Iterator[str]:
    """Warn of each quantity that is set before the stimulus, and yet depends on the correct response."""
    bias = "`accumulator`"
    if design.upper_boundary is not None:
        start, drift = (next(q.name for q in design.family.quantities if q.towards == way) for way in _WAYS)
        bias = f"`{start}: ~ 1`, and for a stimulus that is easier, put it in the formula of {drift}"
    for name, setting in model.quantities.items():
        if isinstance(setting, Estimated) and design.family.quantity(name).preset:
            if "match" in setting.variables:
                yield (
                    f"{name} depends on `match`, so it is set by an answer that the subject doesn't yet "
                    f"know. For a response bias, use {bias}."
                )
            elif term := _term_that_tells(setting.parsed, design.trials):
                yield (
                    f"{name} depends on {term}, which gives away the correct response. Unless that was shown "
                    f"before the stimulus, {name} is set by an answer that the subject doesn't yet know. "
                    f"For a response bias, use {bias}."
                )


def _term_that_tells(formula: Formula, trials: Trials) -> str:
    """Name a term of the formula that gives away the correct response, or return ""."""
    for term in formula.terms:
        names = [name for name in term if name not in (*BUILT_IN, *trials.history)]
        factors = [name for name in names if not _is_covariate(trials, name)]
        columns = [own for name in factors for own in np.atleast_2d(column_of(trials, name).T)]
        if "stimulus" in names or (factors and sides.tells_stimulus(trials, columns)):
            return ":".join(factors or names)
        for name in (name for name in names if name not in factors):
            x = column_of(trials, name).astype(float)
            if x.ndim > 1:
                x = x[:, 0] - x[:, 1] if (x != x[:, :1]).any() else x[:, 0]
            if sides.sides_of_stimulus(trials, x, 0.02):
                return name
    return ""
