"""A whole data set, from a fit or from stated group values."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hlba_hpc.arrays import Floats
from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import RARE_GUESSES
from hlba_hpc.inference.likelihood.trials import is_valid, simulate_trials
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Trials
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.schema.mistakes import Mistake
from hlba_hpc.inputs.schema.model_spec import ModelSpec
from hlba_hpc.inputs.study.study import Study, derived_seed
from hlba_hpc.results.analysis.stored_study import stored_study
from hlba_hpc.results.simulation import tables
from hlba_hpc.results.simulation.id_rules import recodes_of_ids
from hlba_hpc.results.simulation.population import Population, stated_population, to_natural
from hlba_hpc.results.simulation.resizing import resized, with_warm_up
from hlba_hpc.results.simulation.sequence import in_sequence, is_sequential
from hlba_hpc.results.simulation.template import Template
from hlba_hpc.results.storage.result import Result
from hlba_hpc.wording import counted

_ATTEMPTS = 200


@dataclass(frozen=True)
class Simulated:
    """A simulated data set, with the parameters that generated it."""

    table: pd.DataFrame  # It has a row per trial. A time-out has no response and no time.
    truth: pd.DataFrame  # It has a row per subject and parameter, on the sampling and the natural scale.
    notes: tuple[str, ...]  # The user should be told these.


def simulate_study(
    template: Template,
    model: str,
    fit: Result | None = None,
    subjects: int | None = None,
    trials: int | None = None,
    seed: int | None = None,
) -> Simulated:
    """Simulate a study's design from a fit, or else from the values in its `simulate` section."""
    study = template.study
    design = study.design(model)
    is_stated = design.preset == "paper" or study.spec.models[model].contaminant != RARE_GUESSES
    if is_stated and design.contaminant_window and math.isinf(design.contaminant_window[1]):
        message = (
            "a design has no RTs to bound its contaminants. Add `contaminant_window: [0, 3]`, in seconds."
        )
        raise study.source.error(("models", model, "contaminant"), message)
    if fit is not None:
        _check_same_model(fit, design, model)
    origin = _study_population(study, design) if fit is None else fit
    copy = resized(design, subjects, trials, study.spec)
    if first := study.spec.data.exclude_first:
        blocks = [pd.factorize(texts)[0] for texts in template.as_read(first.per).values()]
        copy = with_warm_up(copy, blocks, first.trials)
    rng = np.random.default_rng(derived_seed(study.spec.seed if seed is None else seed, model, "simulate"))
    drawn, truth, notes = _simulate(copy.design, study.spec.models[model], origin, subjects is None, rng)
    if first:
        each = " and ".join(["subject", *first.per])
        notes.append(
            f"Each {each} begins with {counted(first.trials, 'trial')} more, for `data.exclude_first`."
        )
    # A group that is recoded from the ids is written out, since new subjects' ids don't tell it.
    made = [name for name in recodes_of_ids(study.spec.data) if name in study.spec.columns]
    groups = template.as_read(name for name in made if name not in template.table) if made else {}
    rows = template.table.assign(**groups).iloc[copy.rows]
    table = tables.study_table(rows, drawn, study.spec, [*template.unnamed, *groups])
    return Simulated(table, truth, (*notes, *tables.reading_notes(table, study.spec, len(drawn.subjects))))


def simulate_result(
    fit: Result, subjects: int | None = None, trials: int | None = None, seed: int | None = None
) -> Simulated:
    """Simulate from a fit in the fit's own design, which needs no study."""
    design = resized(fit.design, subjects, trials).design
    rng = np.random.default_rng(derived_seed(fit.seed if seed is None else seed, fit.model, "simulate"))
    model = stored_study(fit).models[fit.model] if is_sequential(design) else None  # It remakes the rows.
    drawn, truth, notes = _simulate(design, model, fit, subjects is None, rng)
    return Simulated(tables.plain_table(drawn, design.predictors), truth, tuple(notes))


def _check_same_model(fit: Result, design: Design, model: str) -> None:
    def describe_model(one: Design) -> dict[str, str]:
        return {"the parameters": ", ".join(one.group.names)} | one.description

    theirs, ours = describe_model(fit.design), describe_model(design)
    for key in ours | theirs:
        if theirs.get(key) != ours.get(key):
            raise InputError(
                f"the fit isn't of the model {model}: for {key} it has {theirs.get(key, 'nothing')}, and the "
                f"study has {ours.get(key, 'nothing')}. Give a fit of this model, or name the fit's model."
            )


def _study_population(study: Study, design: Design) -> Population:
    """Return the group values in the study's `simulate` section, or say what is wrong with them."""
    if study.spec.simulate is None or not study.spec.simulate.mean:
        values = "".join(f"\n      {name}: VALUE" for name in design.group.names)
        raise study.source.error(
            (),
            "there are no values to simulate from. Give a fit with --from, or add this to the study, with "
            f"means on the natural scale and the SD of their logs:"
            f"\n  simulate:\n    sd: 0.2\n    mean:{values}",
        )
    known = [
        name
        for other in map(study.design, study.spec.models)
        for name in (*(quantity for quantity, _ in owners(other)), *other.group.names)
    ]
    try:
        return stated_population(study.spec.simulate, design, dict.fromkeys(known))
    except Mistake as mistake:
        raise study.source.error(("simulate", *mistake.key), str(mistake)) from None


def _simulate(
    design: Design,
    model: ModelSpec | None,
    origin: Result | Population,
    same_subjects: bool,
    rng: np.random.Generator,
) -> tuple[Trials, pd.DataFrame, list[str]]:
    """Draw subjects and their trials, and return the trials, the true values and notes for the user."""
    alpha, notes = _draw_subjects(design, origin, same_subjects, rng)
    # A window that came from the real RTs doesn't suit new ones. A study finds its own when it reads these.
    if design.trials.window_from_rts:
        design = _without_rt_window(design)
    with np.errstate(over="ignore"):
        natural = [to_natural(alpha[:, d], link) for d, (_, link) in enumerate(owners(design))]
    if not np.isfinite(natural).all():
        raise InputError(
            "some subjects' parameters overflow. Check `simulate.scale`, and lower `simulate.sd`."
        )
    truth = {
        "subject": np.repeat(design.trials.subjects, len(design.parameters)),
        "parameter": np.tile(design.parameters, len(alpha)),
        "sampling": alpha.ravel(),
        "natural": np.transpose(natural).ravel(),
    }
    if design.contaminant_window and design.preset != "paper":
        design = _with_bounded_guesses(design, alpha, rng)
    if model is not None and is_sequential(design):
        trials, redrawn = in_sequence(design, model, lambda own: _finished_trials(own, alpha, rng))
    else:
        trials, redrawn = _finished_trials(design, alpha, rng)
    if trials.window is not None:
        notes.append("A response outside the RT window was drawn again, so that every trial is kept.")
    elif redrawn:
        remedy = "`truncated: true` or " * (design.family.truncated is False)
        notes.append(
            f"No accumulator finished on {counted(redrawn, 'trial')} ({redrawn / len(trials.rt):.2%}). "
            f"Each was drawn again. With {remedy}a deadline none would be."
        )
    if timeouts := int((trials.choices() == TIMEOUT).sum()):
        notes.append(f"{counted(timeouts, 'trial')} reached the deadline, with no response and no time.")
    return trials, pd.DataFrame(truth), notes


def _without_rt_window(design: Design) -> Design:
    return replace(design, trials=replace(design.trials, window=None))


def _with_bounded_guesses(design: Design, alpha: Floats, rng: np.random.Generator) -> Design:
    """End an open guess window at the longest RT of a first run without guesses.

    That run also refuses values under which no race ends, where only guesses would be kept.
    """
    assert design.contaminant_window is not None
    plain = replace(_without_rt_window(design), contaminant_window=None, preset="paper")
    (low, high), longest = design.contaminant_window, float(_finished_trials(plain, alpha, rng)[0].rt.max())
    return replace(design, contaminant_window=(low, max(longest, low) if math.isinf(high) else high))


def _draw_subjects(
    design: Design, origin: Result | Population, same_subjects: bool, rng: np.random.Generator
) -> tuple[Floats, list[str]]:
    """Return each subject's parameters, from one posterior draw or from a population, and notes on them."""
    notes = []
    if isinstance(origin, Result):
        draws = origin.outcome.draws
        fitted = {name: j for j, name in enumerate(origin.design.trials.subjects)}
        if same_subjects and fitted.keys() >= set(design.trials.subjects):
            alpha = draws.alpha[tuple(rng.integers(draws.alpha.shape[:2]))]
            alpha = alpha[[fitted[name] for name in design.trials.subjects]]
            if is_valid(design, alpha).all():
                return alpha, ["The subjects are the fitted ones, at one posterior draw."]
        origin = Population.posterior_mean(draws)
        notes.append("The subjects are new, drawn from the posterior mean of the group.")
    alpha, redrawn = origin.draw(design, rng)
    if redrawn and (limit := design.family.limit):
        notes.append(
            f"{counted(redrawn, 'subject')} of {len(alpha):,} had {limit.breach}. Each was drawn again, "
            "which shifts the group from its stated values."
        )
    return alpha, notes


def _finished_trials(design: Design, alpha: Floats, rng: np.random.Generator) -> tuple[Trials, int]:
    """Simulate trials, drawing again any that never end, and count those that needed it."""
    rt, response = simulate_trials(design, alpha, rng)
    redrawn = int((~np.isfinite(rt)).sum())
    for _ in range(_ATTEMPTS):
        pending = np.flatnonzero(~np.isfinite(rt))
        if not len(pending):
            return replace(design.trials, rt=rt, response=response), redrawn
        rt[pending], response[pending] = simulate_trials(on_rows(design, pending), alpha, rng)
    if design.trials.window is not None:
        raise InputError("with these values some trials nearly never end within the RT window. Widen that.")
    usual = "the family gives them no response. Change the values, or set a deadline"
    cause = design.family.unfinished or usual
    raise InputError(f"with these values some trials nearly never finish, because {cause}.")
