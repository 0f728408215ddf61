"""Refusing models whose parameters the trials can't tell apart."""

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.families.contract import Family, has_survivor
from hlba_hpc.families.registry import BUILT_IN
from hlba_hpc.inputs.design.cells import column_of, subject_values
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Regression, Trials
from hlba_hpc.inputs.schema.mistakes import Mistake
from hlba_hpc.inputs.schema.model_spec import Estimated, ModelSpec
from hlba_hpc.wording import listing

MAX_COVARIATE = 1e12
_TOLERANCE = 1e-11  # An eigenvalue below this is zero, in a Gram matrix with a unit diagonal.
_CHUNK = 20_000


def check_outcomes(family: Family, trials: Trials) -> None:
    """Refuse a family that can't give every outcome in the data."""
    races = [name for name, other in BUILT_IN.items() if other.is_race]
    if family.responses not in (None, len(trials.responses)):
        raise Mistake(
            f"the family {family.name} is for just {family.responses} responses, and the data have "
            f"{len(trials.responses)}: {listing(trials.responses)}. Use a race ({listing(races)}), which "
            "takes any number. Or fit correct against error, with `data.correct` and no `data.response`.",
            "family",
        )
    if trials.available is not None and not family.is_race:
        own = " If it is one, give its class `is_race = True`." * (family.name not in BUILT_IN)
        raise Mistake(
            f"`data.available` takes responses out of a race, and the family {family.name} isn't one. "
            f"Use {listing(races)}.{own}",
            "family",
        )
    if (trials.response == TIMEOUT).any() and not has_survivor(family):
        message = (
            f"the data have time-outs, so the family {family.name} needs a method `log_survivor`. Add it."
        )
        raise Mistake(message, "family")


def check_predictors(model: ModelSpec, trials: Trials) -> None:
    """Refuse a predictor that is unknown on some trial, or is used at a level where it doesn't vary."""
    changes = {}
    for name, key in model.columns.items():
        if trials.is_by_response(name):
            _check_by_response(model, name, key)
            continue
        values = column_of(trials, name)
        known = values >= 0 if name in trials.factors else np.abs(values) <= MAX_COVARIATE
        if not known.all():
            raise Mistake(
                f"{name} is empty or out of range on {_count_in_words(trials, ~known)}. Fill it in, or leave "
                "those trials out with `data.exclude`.",
                *key,
            )
        changes[name] = values != subject_values(trials, [name])[name][trials.subject]

    for quantity, setting in model.quantities.items():
        for name in setting.variables if isinstance(setting, Estimated) else ():
            if name == "match" and len(trials.responses) == 1:
                message = (
                    "there is one response, and so no error for `match` to tell from it. Remove `match`."
                )
                raise Mistake(message, quantity)
            if name == "match" and (trials.stimulus < 0).all():
                default = "" if quantity in model.model_fields_set else "the default is `~ 0 + match`, and "
                raise Mistake(
                    f"{default}`match` needs the correct response, which the data don't give. Name its "
                    f"column as `data.stimulus`, or write {quantity} without `match`, as in "
                    f"`{quantity}: ~ 0 + accumulator`. If a factor says what was shown, cross it with "
                    "`accumulator`. If each option has a value of its own, make that a predictor with "
                    "`data.by_response`.",
                    quantity,
                )
            if name == "accumulator" and trials.is_accuracy_coded:
                raise Mistake(
                    "the accumulators here are 'correct' and 'error', so `accumulator` can't tell the "
                    "responses apart. Write `match` for that difference. For a response bias, name the "
                    "columns `data.response` and `data.stimulus`.",
                    quantity,
                )
            if name in changes and not changes[name].any() and np.ptp(column_of(trials, name)) > 0:
                raise Mistake(
                    f"{name} never changes within a subject, so no subject's trials can show its effect. "
                    f"Take it out of this formula, and add `between: {{{quantity}: ~ {name}}}` to the model.",
                    quantity,
                )
    for entry, predicted in model.between.items():
        for name in predicted.parsed.variables:
            if changes[name].any():
                subject = trials.subjects[trials.subject[changes[name].argmax()]]
                raise Mistake(
                    f"{name} changes within subject {subject}, "
                    "so it isn't a between-subject predictor. Use it in a quantity's formula; or, if "
                    f"different people share that id, add {name} to the columns that `data.subject` lists.",
                    "between",
                    entry,
                )


def _check_by_response(model: ModelSpec, name: str, key: tuple[str, ...]) -> None:
    """Refuse a predictor that has a value for each accumulator, where none can be used."""
    for entry, predicted in model.between.items():
        if name in predicted.parsed.variables:
            message = f"{name} varies within a trial. Move it to the formula of a quantity."
            raise Mistake(message, "between", entry)
    if model.family.responses:
        raise Mistake(
            f"the family {model.family.name} has one process for all responses, so it can't take {name}, "
            "which has a value for each. Add their difference to the data as a column, or use a race.",
            *key,
        )


def _count_in_words(trials: Trials, flags: Flags) -> str:
    subjects = (trials.subjects[j] for j in np.unique(trials.subject[flags]))
    return f"{flags.sum():,} of the trials (subject {listing(subjects, 3)})"


def dependent_columns(matrix: Floats) -> list[int]:
    """List the columns that take part in some linear dependence."""
    return _dependent_columns_of_gram(matrix.T @ matrix)


def _dependent_columns_of_gram(gram: Floats) -> list[int]:
    norm = np.sqrt(np.diag(gram))
    norm[norm == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(norm, norm))
    return np.flatnonzero((vectors[:, values < _TOLERANCE] ** 2).sum(axis=1) > 1e-8).tolist()


def check_rank(quantity: str, rows: Floats, names: list[str], trials: Trials) -> None:
    """Refuse a quantity with a parameter that no trial informs, or that follows from the others."""
    if idle := [names[k] for k in np.flatnonzero(~rows.any(axis=0))]:
        raise Mistake(
            f"no trial informs {listing(idle)}: the data never have that combination. Merge levels with "
            f'`data.recode`, drop the interaction, or take it out with `fixed: {{"{idle[0]}": 1}}`.',
            quantity,
        )
    if tied := dependent_columns(rows):
        remedy = "Remove a term that follows from the others"
        if quantity in names and 0 in tied:
            remedy += ", or drop the intercept with `~ 0 +`"
        if trials.is_partly_scored:
            remedy += ". If a level has no correct response, write one term, as in `~ 0 + a:b`"
        raise Mistake(
            f"the design is rank-deficient: the trials can't tell apart {listing(names[k] for k in tied)}. "
            f"{remedy}.",
            quantity,
        )


def check_scale(design: Design) -> None:
    """Refuse a model whose scale of evidence is free.

    Multiplying the family's `scaling` quantities by one factor changes no finishing time. So the scale is
    free if some step in the parameters changes them all by the same share as it changes the noise, in every
    cell and accumulator. That share may be 0 in some cells: a scale can be free in one condition.
    """
    if not design.family.scaling:
        return
    *names, name = design.family.scaling
    noise = design.quantities[name].settled
    if noise.link == "fixed":
        return
    point = np.random.default_rng(0).uniform(0.5, 1.5, len(design.parameters))
    width = noise.columns.stop
    gram = np.zeros((width, width))
    for quantity in (design.quantities[other] for other in names):  # A curve is judged by its asymptote.
        further = np.arange(quantity.settled.columns.stop, quantity.columns.stop)
        gram[further, further] = 1.0
    for start in range(0, len(noise.index), _CHUNK):
        cells = slice(start, start + _CHUNK)
        slopes, values = _linearised(noise, point, cells)
        share = slopes / values
        for quantity in (design.quantities[other].settled for other in names):
            slopes, values = _linearised(quantity, point, cells)
            mismatch = np.zeros((len(values), width))
            mismatch[:, quantity.columns], mismatch[:, noise.columns] = slopes, -values * share
            gram += mismatch.T @ mismatch
    if _dependent_columns_of_gram(gram):
        raise Mistake(
            f"the model has no fixed scale: multiplying {', '.join(names)} and {name} by one number, in all "
            f"conditions or in some, predicts the same data. Fix one of them, as in `{name}: 1`, or one "
            f"parameter that every condition shares, as in `{name}: ~ 0 + match` with "
            f'`fixed: {{"{name}[error]": 1}}`.',
            name,
        )


def _linearised(quantity: Regression, point: Floats, cells: slice) -> tuple[Floats, Floats]:
    """Return a quantity's slopes and values at a generic point, up to a factor per row and per parameter."""
    index = quantity.index[cells].ravel()
    rows = quantity.rows[index]
    if quantity.link == "log":
        return rows, np.ones((len(rows), 1))
    return rows, (rows @ point[quantity.columns] + quantity.offset[index])[:, None]
