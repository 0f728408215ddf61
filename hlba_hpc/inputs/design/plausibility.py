"""Fixed values that rule out the data, and designs that fit but deserve a second look."""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.audit import disagreements
from hlba_hpc.families.contract import CONTAMINANT, NON_DECISION, Compiled
from hlba_hpc.inputs.design.cells import column_of, combinations
from hlba_hpc.inputs.design.intent import blindness, foreknowledge
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Regression, Trials
from hlba_hpc.inputs.design.parameters import inverse_link
from hlba_hpc.inputs.schema.mistakes import Mistake
from hlba_hpc.inputs.schema.model_spec import BUILT_IN, Estimated, ModelSpec
from hlba_hpc.wording import listing

MANY_LEVELS = 8
WIDE_WINDOW = 10  # A window is wide if it ends at this many times the longest RT.
MANY_GUESSES = 0.05  # Rare guesses may excuse this share of the trials.


def check_support(design: Design, guesses_excuse_all: bool) -> None:
    """Refuse fixed values under which the likelihood is zero whatever the parameters."""
    trials, fixed = design.trials, {name: _fixed_values(q) for name, q in design.quantities.items()}
    for name, message in design.family.impossible(fixed):
        raise Mistake(message, name)

    t0: Floats = np.zeros(len(trials.rt))
    if NON_DECISION in fixed:
        t0 = fixed[NON_DECISION][design.cell, trials.response]
    impossible = (trials.rt <= t0) & (trials.response != TIMEOUT)
    if window := design.contaminant_window:
        if trials.rt.max() < window[0] or window[1] <= window[0]:
            message = f"no RT is in the window from {window[0]:g} s on. Set `contaminant_window`, in seconds."
            raise Mistake(message, "contaminant")
        if guesses_excuse_all or impossible.mean() <= _most_guesses(design):
            impossible &= (trials.rt < window[0]) | (trials.rt > window[1])
    if impossible.any():
        worst = np.flatnonzero(impossible)[trials.rt[impossible].argmin()]
        raise Mistake(
            f"t0 is fixed at {t0[worst]:g} s, which makes {impossible.sum():,} of the trials impossible, "
            f"such as an RT of {trials.rt[worst]:g} s by subject {trials.subjects[trials.subject[worst]]}. "
            "Lower t0, estimate it with `~ 1`, or leave fast trials out with `data.rt_range`.",
            NON_DECISION,
        )


def _most_guesses(design: Design) -> float:
    """Give the share of trials that guesses may excuse, so that a rare guess hides no slip in a fixed t0."""
    share = design.quantities[CONTAMINANT.name]
    if share.link != "fixed":
        return 1.0
    return max(MANY_GUESSES, 10 * float(share.offset.max()))


def _fixed_values(quantity: Regression) -> Floats:
    """Return a quantity's value by cell and accumulator, with NaN where it depends on a parameter."""
    values = inverse_link(quantity.link, quantity.offset)
    return np.where(quantity.rows.any(axis=1), np.nan, values)[quantity.index]


def warnings_for(model: ModelSpec, design: Design) -> Iterator[str]:
    """Yield a warning for each thing about a model that can be fitted, but is probably not meant."""
    trials, family = design.trials, design.family
    formulas = {name: s.parsed for name, s in model.quantities.items() if isinstance(s, Estimated)}
    if not isinstance(family, Compiled):
        varying = [name for name, formula in formulas.items() if set(BUILT_IN) & set(formula.variables)]
        yield from disagreements(family, len(trials.responses), varying)
    terms = [term for formula in formulas.values() for term in formula.terms]
    factor_names = trials.factors.keys() - BUILT_IN
    crossings = dict.fromkeys(tuple(name for name in term if name in factor_names) for term in terms)
    for factors in crossings:
        if factors and not any(set(factors) < set(other) for other in crossings):
            yield from _warn_of_empty_cells(trials, factors)
    settings = [s for s in model.quantities.values() if isinstance(s, Estimated)]
    built_in = [name for name in BUILT_IN if any(name in s.variables for s in settings)]
    rivals = [q.name for q in family.quantities if "match" in str(q.default)]
    differ = built_in or any(map(trials.is_by_response, design.predictors))
    if rivals and not differ and len(trials.responses) > 1:
        yield (
            "No formula has `match` or `accumulator`, so the accumulators are alike and every response is "
            f"equally likely. Give {rivals[0]} one of them, as in `{rivals[0]}: ~ 0 + condition:match`. "
            "For an option's own value, use `data.by_response`."
        )
    if len(trials.subjects) == 1 and design.group.has_variance.any():
        yield (
            "One subject says almost nothing of a group, so the group means and their contrasts are mostly "
            "prior. For the subject's own contrasts and evidence, give the model `hierarchical: false`."
        )
    for name in built_in:
        if name in trials.factors or name in trials.covariates:
            yield (
                f"In formulas, `{name}` is the built-in factor and not the data's column. To use the column, "
                "give it another name with `data.recode`."
            )
    if (window := design.contaminant_window) and window[1] > WIDE_WINDOW * trials.rt.max():
        yield (
            f"Contaminants are spread up to {window[1]:g} s, but the longest RT is {trials.rt.max():g} s, so "
            "they explain almost nothing. Set `contaminant_window`, in seconds."
        )
    yield from blindness(model, design)
    yield from foreknowledge(model, design)
    if trials.is_accuracy_coded:
        for name in response_biases(design):
            yield (
                f"The responses here are 'correct' and 'error', so {name} is a bias towards errors, set by "
                "an answer that the subject doesn't yet know. For a response bias, name the columns "
                "`data.response` and `data.stimulus`."
            )
    for name in design.predictors:
        if name in trials.factors and _look_like_measurements(levels := trials.factors[name].levels):
            yield (
                f"{name} is a factor with {len(levels)} levels, each with parameters of its own. "
                "If it is a number, list it under `data.covariates`."
            )


def response_biases(design: Design) -> Iterator[str]:
    """Yield the quantities that can favour one of two responses with no `accumulator` in their formula."""
    for quantity in design.family.quantities:
        own = design.quantities[quantity.name]
        is_neutral = own.link == "fixed" and (2 * own.offset == quantity.mirror).all()
        if quantity.towards == "second" and not is_neutral:
            yield quantity.name


def _look_like_measurements(levels: tuple[str, ...]) -> bool:
    are_numbers = all(level.lstrip("-").replace(".", "").isdigit() for level in levels)
    return are_numbers and len(levels) >= MANY_LEVELS


def _warn_of_empty_cells(trials: Trials, factors: tuple[str, ...]) -> Iterator[str]:
    cell, example = combinations((column_of(trials, name) for name in factors), len(trials.rt))
    seen = np.zeros((len(example), len(trials.subjects)), bool)
    seen[cell, trials.subject] = True
    gaps = np.flatnonzero(~seen.all(axis=1))
    for gap in gaps[:10]:
        own = [trials.factors[name] for name in factors]
        gap_levels = [factor.levels[factor.codes[example[gap]]] for factor in own]
        where = ", ".join(f"{name} = {level}" for name, level in zip(factors, gap_levels, strict=True))
        absent = [trials.subjects[j] for j in np.flatnonzero(~seen[gap])]
        who = f"Subject {absent[0]} has" if len(absent) == 1 else f"Subjects {listing(absent)} have"
        yield f"{who} no trials with {where}. Their parameters for that cell rest on the group."
    if len(gaps) > 10:
        yield f"Some subjects have no trials in {len(gaps) - 10} more cells of {':'.join(factors)}."
