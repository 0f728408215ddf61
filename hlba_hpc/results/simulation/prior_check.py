"""What a model predicts before it has seen any data, beside what the subjects did."""

from typing import Any

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.likelihood.trials import is_valid, simulate_trials
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Group, Trials
from hlba_hpc.results.simulation.population import correlated_noise
from hlba_hpc.results.simulation.resizing import resized

SUBJECTS = 2000
TRIALS = 100
_PERCENTILES = (2.5, 50, 97.5)


def prior_check(design: Design, seed: int) -> dict[str, Any]:
    """Compare the subjects' RTs and accuracy with those of subjects drawn from the prior."""
    rng = np.random.default_rng(seed)
    copy = resized(design, SUBJECTS, TRIALS).design
    alpha = _subjects_from_prior(copy.group, rng)
    with np.errstate(all="ignore"):  # The prior's tails overflow, and those subjects never respond.
        valid = is_valid(copy, alpha)
        rt, response = simulate_trials(copy, alpha, rng)
    predicted = _statistics(copy.trials, rt, response)
    observed = _statistics(design.trials, design.trials.rt, design.trials.response)

    statistics, cautions = {}, []
    if valid.mean() < 0.05 and (limit := design.family.limit):
        cautions.append(
            f"The prior puts {limit.breach} for nearly every subject, unless {limit.upper}'s prior mean is "
            f"raised. {limit.remedy}"
        )
        predicted = {}
    for name, values in predicted.items():
        prior, seen = _percentiles(values[valid]), _percentiles(observed[name])
        if prior is None or seen is None:
            continue
        statistics[name] = {"prior": prior, "observed": seen}
        if name != "no_response" and not prior[0] <= seen[1] <= prior[2]:
            cautions.append(
                f"The typical subject's {name.replace('_rt', ' RT')} is {seen[1]:.3g}, outside the prior's "
                f"95% range of {prior[0]:.3g} to {prior[2]:.3g}. Check the units, fixed values and priors."
            )
    return {
        "subjects": SUBJECTS,
        "trials": TRIALS,
        "impossible": float(1 - valid.mean()),
        "statistics": statistics,
        "warnings": cautions,
    }


def _subjects_from_prior(group: Group, rng: np.random.Generator) -> Floats:
    """Draw each subject from a group of their own."""
    coefficients, covariances = group_prior(group).sample_prior(rng, len(group.predictors))
    owner = group.parameter[:, None] == np.arange(len(group.block))
    noise = [correlated_noise(own, rng, 1)[0] for own in covariances]
    return (coefficients * group.predictors) @ owner + noise


def _statistics(trials: Trials, rt: Floats, response: Ints) -> dict[str, Floats]:
    """Return each subject's RT quantiles, accuracy and share of time-outs, or NaN where there is none."""
    answered, choices = (response != TIMEOUT) & np.isfinite(rt), trials.choices(response)
    order = np.argsort(trials.subject, kind="stable")
    own = np.split(order, np.cumsum(np.bincount(trials.subject))[:-1])
    values = np.full((5, len(own)), np.nan)
    for j, rows in enumerate(own):
        values[4, j] = 1 - answered[rows].mean()
        if len(timed := rows[answered[rows]]):
            values[:3, j] = np.quantile(rt[timed], (0.1, 0.5, 0.9))
            scored = timed if trials.withheld is None else rows
            if len(scored := scored[trials.stimulus[scored] >= 0]):
                values[3, j] = (choices[scored] == trials.stimulus[scored]).mean()
    return dict(zip(("fast_rt", "median_rt", "slow_rt", "accuracy", "no_response"), values, strict=True))


def _percentiles(values: Floats) -> list[float] | None:
    """Return the median and the 95% range of the finite values, or None if there are none."""
    values = values[np.isfinite(values)]
    return np.percentile(values, _PERCENTILES).tolist() if len(values) else None
