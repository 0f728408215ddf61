"""Evidences of tiny studies, against the mean of SciPy's likelihood over draws from the prior."""

import numpy as np
import pytest
from scipy.special import logsumexp

import hlba_hpc
from tests.inputs.designs.tasks import Task

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SD, SCALE, NU, DRAWS = 0.15, 0.1, 8, 6000


def check_evidence(table, model, data, typical, log_likelihood, sampler="smc"):
    """`log_likelihood` takes a row, and its subject's parameters as (parameters, draws)."""
    rng, centre = np.random.default_rng(1), np.array(list(typical.values()))[:, None]
    mean = rng.normal(centre, SD, (len(centre), DRAWS))
    spread = SCALE * np.abs(rng.standard_t(NU, mean.shape))  # Huang and Wand's prior, for a diagonal Σ
    is_shared = np.array([name.startswith(model.get("shared", "?")) for name in typical])[:, None]
    each = []
    for _, rows in table.groupby("subject"):
        alpha = rng.normal(mean, spread * ~is_shared) if model.get("hierarchical", True) else mean
        each.append(np.nan_to_num(sum(log_likelihood(row, alpha) for row in rows.itertuples()), nan=-np.inf))
    logs = np.sum(each, axis=0, keepdims=True) if model.get("hierarchical", True) else np.array(each)
    parts = logsumexp(logs, axis=1) - np.log(DRAWS)
    truth, error = parts.sum(), np.sqrt(np.exp(logs - parts[:, None]).var(axis=1).sum() / DRAWS)
    assert error < 0.05

    priors = {name: {"mean": value, "sd": SD} for name, value in typical.items()} | {"nu": NU, "scale": SCALE}
    model = model | {"priors": priors, "covariance": "diagonal"}
    fit = hlba_hpc.fit(table, model, sampler=sampler, cores=1, progress=False, **data)
    evidence = fit.log_evidence
    print(f"{evidence.estimate:.3f} ± {evidence.se:.3f} against {truth:.3f} ± {error:.3f}")
    assert abs(evidence.estimate - truth) < min(3.5 * np.hypot(evidence.se, error), 0.4)
    if len(parts) > 1:
        own = fit.summary("subject_evidence")["log_evidence"]
        np.testing.assert_allclose(own, parts, atol=0.1)
        assert own.sum() == pytest.approx(evidence.estimate)


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("task", "sampler"),
    [
        (Task(available=True, withheld=True), "smc"),
        (Task("lnr", responses=2, curve="exponential", pooling="shared"), "smc"),
        (Task(responses=2, previous=True, pooling="none"), "smc"),
        long(Task(responses=2, curve="power", previous=True), "smc"),
        *(long(Task(pooling=kind), sampler) for kind in ("shared", "none") for sampler in ("pmwg", "demcmc")),
        long(Task(available=True, window=True), "smc"),
        long(Task("lnr", responses=2, window=True), "pmwg"),
        long(Task(responses=2, withheld=True), "demcmc"),
        long(Task(responses=2, window=True, withheld=True), "smc"),
        long(Task("rdm", responses=1), "smc"),
        long(Task("ddm", responses=2, withheld=True), "smc"),
    ],
    ids=str,
)
def test_an_evidence_is_the_prior_mean_of_the_likelihood(task, sampler):
    def log_likelihood(row, alpha):
        return task.log_likelihood(row, alpha, panels=3)

    check_evidence(task.table(5), task.model(), task.data(), task.typical(), log_likelihood, sampler)
