"""Results whose draws come from a stated distribution, so that tests know what every summary should be."""

import dataclasses
import json

import numpy as np
import pandas as pd

from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.inference.likelihood.trials import simulate_trials
from hlba_hpc.inference.outcome import Draws, Outcome
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.results.analysis.posterior import pool_results
from hlba_hpc.results.storage.result import Result

TYPICAL = {"b": 1.4, "B": 0.8, "A": 0.5, "v": 2.0, "v[correct]": 3.0, "v[error]": 1.5, "sv": 1.0, "t0": 0.15}
OTHER_FAMILIES = {
    "rdm": {"s": 1.0},
    "lnr": {"m": -0.8, "m[correct]": -1.1, "m[error]": -0.5, "s": 0.5},
    "ddm": {"a": 1.3, "st0": 0.1},
}


def frame_of(subjects=4, trials=120, levels=("fast", "slow"), responses=("left", "right"), seed=0):
    """A balanced design with plausible but meaningless outcomes."""
    rng = np.random.default_rng(seed)
    row = np.arange(subjects * trials)
    stimulus = rng.choice(responses, len(row))
    return pd.DataFrame(
        {
            "subject": [f"s{j}" for j in row // trials],
            "group": np.where(row // trials % 2, "young", "old"),
            "condition": np.take(levels, row % len(levels)),
            "contrast": rng.uniform(0, 1, len(row)),
            "stimulus": stimulus,
            "response": np.where(rng.random(len(row)) < 0.7, stimulus, rng.choice(responses, len(row))),
            "rt": 0.35 + rng.gamma(2, 0.1, len(row)),
        }
    )


def task_of(frame, model, name="model", sampler="smc", replicate=1, preset="default", **data):
    return study_from_frame(frame, {name: model}, data=data, preset=preset).task(name, sampler, replicate)


def typical_mean(design):
    """Group means at which trials look ordinary. Effects are small, and increments too."""
    values, typical = [], TYPICAL | OTHER_FAMILIES.get(design.family_name, {})
    for name in design.group.names:
        quantity = design.quantities[name.split("[")[0].split(":")[0]]
        is_effect = "-" in name or "contrast" in name or name not in design.parameters
        if quantity.link == "logit":
            values.append(-3.0 if name.startswith("contaminant") else 0.1)
        elif is_effect:
            values.append(-1.5 if quantity.link == "increments" else 0.1)
        else:
            value = typical.get(name) or typical[name.split("[")[0]]
            values.append(value if quantity.link == "identity" else np.log(value))
    return np.array(values)


def result_of(task, mean=None, covariance=None, spread=0.02, draws=200, chains=1, evidence=100.0, alpha=None):
    """Coefficients and subjects' parameters are independent normals, with SD `spread` about their centres."""
    design, rng = task.design, np.random.default_rng(task.seed)
    size, subjects = len(design.parameters), len(design.trials.subjects)
    mean = typical_mean(design) if mean is None else np.asarray(mean, float)
    same_block = design.group.block[:, None] == design.group.block
    covariance = (0.01 * (np.eye(size) + same_block) if covariance is None else covariance) * same_block
    shape = (chains, draws)
    centre = np.tile(mean[:size], (subjects, 1)) if alpha is None else alpha
    made = Draws(
        coefficients=mean + spread * rng.standard_normal((*shape, len(mean))),
        covariance=covariance * np.exp(spread * rng.standard_normal((*shape, 1, 1))),
        alpha=centre + spread * rng.standard_normal((*shape, subjects, size)),
        log_likelihood=rng.standard_normal((*shape, subjects)),
    )
    estimates = {}
    if evidence is not None:
        own = {"smc": {"smc": 0.3}, "pmwg": {"bridge": 0.3}, "demcmc": {}}[task.sampler] | {"is2": 0.1}
        estimates = {
            name: Estimate(evidence + 0.3 * se * rng.standard_normal(), se) for name, se in own.items()
        }
    return Result(
        model=task.model,
        sampler=task.sampler,
        seed=task.seed,
        settings=json.dumps(dataclasses.asdict(task.settings)),
        study=task.study,
        data_hash=design.trials.fingerprint(),
        fingerprint=task.fingerprint(),
        versions={"hlba-hpc": "0.0"},
        hosts=("here",),
        design=design,
        outcome=Outcome(made, np.full(subjects, 0.6), estimates, seconds={"sampling": 1.0}),
        precision=0.2,
    )


def posterior_of(*results):
    return pool_results([(f"file{number}", result) for number, result in enumerate(results, 1)])


def with_outcome(result, **changes):
    return dataclasses.replace(result, outcome=dataclasses.replace(result.outcome, **changes))


def as_format_1(result, **changes):
    return dataclasses.replace(with_outcome(result, **changes), precision=None)


def both_ways(result, value=100.0, **others):
    """With a forward, a reverse and a combined estimate, and any others."""
    runs = {
        "smc": Estimate(value - 0.05, 0.15, diagnostics={"particles": 640.0}),
        "reverse": Estimate(value + 0.05, 0.15),
        "bidirectional": Estimate(value, 0.1),
    }
    return with_outcome(result, evidence=runs | others)


def judged(posterior, **changes):
    """With these fields of its pooled evidence set, whatever the pooling made of the estimates."""
    vars(posterior)["evidence"] = dataclasses.replace(posterior.evidence, **changes)
    return posterior


def generated(frame, model, mean, seed=0, preset="default", **data):
    """The frame with outcomes simulated from identical subjects. A race that never ends is dropped."""
    design = task_of(frame, model, preset=preset, **data).design
    alpha = np.tile(mean, (len(design.trials.subjects), 1))
    rt, response = simulate_trials(design, alpha, np.random.default_rng(seed))
    answers = np.take([*design.trials.responses, None], response)
    return frame.assign(rt=np.where(response < 0, np.nan, rt), response=answers)[np.isfinite(rt)]
