"""The trials and the subjects that sway a model's group means, and its lead over a rival, the most.

A `shift` is how far a group mean would move without them, in its posterior SDs. A `lead` is their share of
the difference between two models' leave-one-out log predictive densities.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.results.analysis.criteria import Pointwise
from hlba_hpc.results.analysis.group_means import GroupMeans
from hlba_hpc.results.analysis.posterior import Posterior

TRIALS = 20  # those whose log likelihood varies most over the draws, and as many that decide the lead most
FASTEST = 0.01
DRAWS, SUBJECT_DRAWS = 1000, 200
LEAST_SHARE = 0.05  # of the draws that leaving a trial out must keep effective; with less, a shift is rough


def trial_influence(posterior: Posterior, own: Pointwise, rival: Pointwise | None = None) -> pd.DataFrame:
    """Leaving a trial out weights each draw by 1 / its likelihood.

    The weights act on the group means' conditional expectations, which are free of their own noise.
    """
    design, trials = posterior.design, posterior.design.trials
    lead = np.full(len(own.loo), np.nan) if rival is None else own.loo - rival.loo
    deciding = np.empty(0, int) if rival is None else np.argsort(-np.abs(lead))[:TRIALS]
    rows = np.unique(np.r_[np.argsort(-own.variance)[:TRIALS], deciding]).astype(int)
    means, part = GroupMeans.of(posterior, DRAWS), on_rows(design, rows)
    weights = softmax(-draw_log_likelihoods(part, means.alpha), axis=0)
    expected = means.under().mean
    chosen = trials.choices()[rows]
    answered = chosen != TIMEOUT
    table = pd.DataFrame(
        {
            "subject": np.take(trials.subjects, trials.subject[rows]),
            "trial": [int((trials.subject[: row + 1] == trials.subject[row]).sum()) for row in rows],
            "rt": np.where(trials.response[rows] != TIMEOUT, trials.rt[rows], np.nan),
            "response": np.where(answered, np.take(trials.responses, chosen), ""),
            "correct": pd.Series(chosen == trials.stimulus[rows], dtype="boolean").where(
                answered & (trials.stimulus[rows] >= 0)
            ),
            "log_density": own.loo[rows],
            **_largest(posterior, weights.T @ expected - expected.mean(axis=0)),
            "rough": (weights**2).sum(axis=0) * len(weights) > 1 / LEAST_SHARE,
            "lead": lead[rows],
        }
    )
    return table.sort_values("shift", key=np.abs, ascending=False, ignore_index=True)


def subject_influence(posterior: Posterior, own: Pointwise, rival: Pointwise | None = None) -> pd.DataFrame:
    """A subject's terms are taken out of the group means' conditional distribution, with all else held."""
    trials, group = posterior.design.trials, posterior.design.group
    means = GroupMeans.of(posterior, SUBJECT_DRAWS)
    expected, covariance, _ = means.under()
    precision, index = np.linalg.inv(covariance), group.parameter
    shifts = []
    for j, x in enumerate(group.predictors):
        residual = means.alpha[:, j] - (expected * x) @ (index[:, None] == np.arange(len(group.block)))
        pull = np.einsum("nd,nde->ne", residual, means.precision)[:, index] * x
        without = precision - means.precision[:, index[:, None], index] * np.outer(x, x)
        shifts.append(-np.linalg.solve(without, pull[..., None]).mean(axis=0)[:, 0])
        if not group.hierarchical:
            shifts[-1] = -residual.mean(axis=0) / max(len(group.predictors) - 1, 1)
    lead = np.nan if rival is None else np.bincount(trials.subject, own.loo - rival.loo)
    table = pd.DataFrame({"subject": trials.subjects, **_largest(posterior, np.array(shifts)), "lead": lead})
    return table.sort_values("shift", key=np.abs, ascending=False, ignore_index=True)


def fastest_trials(trials: Trials) -> Flags:
    """Each subject's fastest responses: a share of them, and at least one."""
    rt = pd.Series(np.where(trials.response == TIMEOUT, np.nan, trials.rt)).groupby(trials.subject)
    return np.asarray(rt.rank(method="first") <= np.maximum(FASTEST * rt.transform("count"), 1))


def _largest(posterior: Posterior, shifts: Floats) -> dict[str, np.ndarray]:
    shifts = shifts / posterior.draws.coefficients.std(axis=0)
    most = np.abs(shifts).argmax(axis=1)
    names = np.take(posterior.design.group.names, most)
    return {"parameter": names, "shift": shifts[np.arange(len(most)), most]}
