"""The trials and the subjects that sway a model's group means, and its lead over a rival, the most.

A `shift` is how far a group mean would move without them, in its posterior SDs. A `lead` is their share of
the difference between two models' leave-one-out log predictive densities.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from hlba_hpc.arrays import Flags
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.results.analysis.criteria import Pointwise
from hlba_hpc.results.analysis.group_means import GroupMeans
from hlba_hpc.results.analysis.posterior import Posterior

TRIALS = 20  # This many whose log likelihood varies most are examined, and as many that decide the lead.
FASTEST = 0.01  # This share of each subject's responses counts as the fastest.
DRAWS, SUBJECT_DRAWS = 1000, 200
LEAST_SHARE = 0.05  # A shift is rough if leaving the trial out keeps less of the draws effective.


def trial_influence(posterior: Posterior, own: Pointwise, rival: Pointwise | None = None) -> pd.DataFrame:
    """Tabulate the trials that sway the group means, or the lead over a rival, the most.

    Leaving a trial out weights each draw by 1 / its likelihood. The weights act on the group means'
    conditional expectations, which are free of their own noise.
    """
    design, trials = posterior.design, posterior.design.trials
    lead = np.full(len(own.loo), np.nan) if rival is None else own.loo - rival.loo
    deciding = np.empty(0, int) if rival is None else np.argsort(-np.abs(lead))[:TRIALS]
    rows = np.unique(np.r_[np.argsort(-own.variance)[:TRIALS], deciding]).astype(int)
    means, part = GroupMeans(posterior, DRAWS), on_rows(design, rows)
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
            **_largest_shifts(posterior, weights.T @ expected - expected.mean(axis=0)),
            "rough": (weights**2).sum(axis=0) * len(weights) > 1 / LEAST_SHARE,
            "lead": lead[rows],
        }
    )
    return table.sort_values("shift", key=np.abs, ascending=False, ignore_index=True)


def subject_influence(posterior: Posterior, own: Pointwise, rival: Pointwise | None = None) -> pd.DataFrame:
    """Tabulate each subject's sway, by taking their terms out of the means' conditional distribution."""
    trials, group = posterior.design.trials, posterior.design.group
    means = GroupMeans(posterior, SUBJECT_DRAWS)
    expected, covariance, _ = means.under()
    precision, index = np.linalg.inv(covariance), group.parameter
    shifts = []
    for j, x in enumerate(group.predictors):
        residual = means.alpha[:, j] - (expected * x) @ (index[:, None] == np.arange(len(group.block)))
        pull = np.einsum("nd,nde->ne", residual, means.precision)[:, index] * x
        without = precision - means.precision[:, index[:, None], index] * np.outer(x, x)
        shift = -np.linalg.solve(without, pull[..., None]).mean(axis=0)[:, 0]
        # A parameter with no variance has the plain mean of the subjects as its group mean.
        plain = -residual.mean(axis=0)[index] / max(len(group.predictors) - 1, 1)
        shifts.append(np.where(means.is_held, plain, shift))
    lead = np.nan if rival is None else np.bincount(trials.subject, own.loo - rival.loo)
    table = pd.DataFrame({"subject": trials.subjects, **_largest_shifts(posterior, shifts), "lead": lead})
    return table.sort_values("shift", key=np.abs, ascending=False, ignore_index=True)


def fastest_trials(trials: Trials) -> Flags:
    """Mark each subject's fastest responses: a share of them, and at least one."""
    rt = pd.Series(np.where(trials.response == TIMEOUT, np.nan, trials.rt)).groupby(trials.subject)
    return np.asarray(rt.rank(method="first") <= np.maximum(FASTEST * rt.transform("count"), 1))


def _largest_shifts(posterior: Posterior, shifts: ArrayLike) -> dict[str, np.ndarray]:
    """Return the name and size, in posterior SDs, of the largest shift in each row."""
    scaled = np.asarray(shifts) / posterior.draws.coefficients.std(axis=0)
    most = np.abs(scaled).argmax(axis=1)
    names = np.take(posterior.design.group.names, most)
    return {"parameter": names, "shift": scaled[np.arange(len(most)), most]}
