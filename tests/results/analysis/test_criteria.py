import dataclasses
import tracemalloc

import arviz
import numpy as np
import pytest
from scipy.special import logsumexp

from hlba_hpc.inference.likelihood.trials import trial_log_likelihood
from hlba_hpc.results.analysis import criteria
from hlba_hpc.results.analysis.export import to_inference_data
from tests.made_up import frame_of, posterior_of, result_of, task_of, with_outcome

FRAME = frame_of(subjects=3, trials=80)


def posterior_with_likelihoods(model, spread):
    result = result_of(task_of(FRAME, model), spread=spread, draws=400)
    design, draws = result.design, result.outcome.draws
    sums = [
        np.bincount(design.trials.subject, trial_log_likelihood(design, alpha)) for alpha in draws.alpha[0]
    ]
    return posterior_of(
        with_outcome(result, draws=dataclasses.replace(draws, log_likelihood=np.array([sums])))
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_waic_and_loo_agree_with_arviz_on_the_whole_matrix(monkeypatch):
    monkeypatch.setattr(criteria, "BLOCK_VALUES", 30_000)
    models = {
        "narrow": posterior_with_likelihoods({}, 0.03),
        "wide": posterior_with_likelihoods({"sv": 0.5}, 0.08),
    }
    table = criteria.criteria_table(models).set_index(["criterion", "model"])
    pointwise = []
    for name, posterior in models.items():
        data = to_inference_data(posterior, log_likelihood=True)
        loo = arviz.loo(data, pointwise=True, reff=1.0)
        each = -2 * (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).to_numpy()  # ArviZ 1 renamed it
        (matrix,) = (own.to_numpy().reshape(400, -1) for own in data["log_likelihood"].values())
        fitted = -2 * (logsumexp(matrix, axis=0) - np.log(400)).sum()
        ours = table.loc["PSIS-LOO", name]
        assert ours["value"] == pytest.approx(each.sum(), abs=0.1)
        assert ours["se"] == pytest.approx(2 * loo.se, rel=1 / len(each))  # ArviZ 1 divides by n − 1
        assert ours["effective_parameters"] == pytest.approx((each.sum() - fitted) / 2, abs=0.05)
        assert ours["flagged_trials"] == (loo.pareto_k > loo.good_k).sum()
        # WAIC as Vehtari et al. define it, since ArviZ 1 has none.
        assert table.loc["WAIC", name]["value"] == pytest.approx(
            fitted + 2 * matrix.var(axis=0, ddof=1).sum()
        )
        pointwise.append(each)
    assert table.loc["PSIS-LOO", "wide"]["flagged_trials"] > 0
    assert "variance > 0.4" in table.loc["WAIC", "wide"]["diagnostic"]
    gaps = pointwise[1] - pointwise[0]
    worse = table.loc["PSIS-LOO"].sort_values("value").iloc[1]
    assert worse["difference"] == pytest.approx(abs(gaps.sum()), abs=0.2)
    assert worse["difference_se"] == pytest.approx(np.sqrt(len(gaps) * gaps.var()), rel=0.01)


def test_dic_is_the_mean_deviance_plus_its_gap_to_the_plug_in():
    posterior = posterior_with_likelihoods({}, 0.03)
    deviances = [-2 * trial_log_likelihood(posterior.design, a).sum() for a in posterior.draws.alpha]
    plug_in = -2 * trial_log_likelihood(posterior.design, posterior.draws.alpha.mean(axis=0)).sum()
    assert criteria.dic(posterior) == pytest.approx(
        (2 * np.mean(deviances) - plug_in, np.mean(deviances) - plug_in)
    )


@pytest.mark.parametrize(("share", "is_trusted"), [(1.0, True), (0.33, False), (-0.5, False)])
def test_a_dic_with_far_too_few_parameters_says_so_and_picks_no_model(share, is_trusted):
    def with_share_of_waics_parameters(share):
        result = result_of(task_of(FRAME, {}), spread=0.03, draws=400)
        size = share * criteria.pointwise_of(posterior_of(result)).variance.sum()
        draws = result.outcome.draws
        at_mean = trial_log_likelihood(result.design, draws.alpha[0].mean(axis=0)).sum()
        stored = np.full_like(draws.log_likelihood, (at_mean - size / 2) / 3)
        return posterior_of(with_outcome(result, draws=dataclasses.replace(draws, log_likelihood=stored)))

    models = {"sound": with_share_of_waics_parameters(1.0), "other": with_share_of_waics_parameters(share)}
    table = criteria.criteria_table(models).query("criterion == 'DIC'")
    assert table["diagnostic"].str.startswith("can't be trusted").tolist() == [False, not is_trusted]
    assert table["difference"].notna().tolist() == [is_trusted] * 2


def test_memory_follows_the_block_and_not_the_trials(monkeypatch):
    monkeypatch.setattr(criteria, "BLOCK_VALUES", 100_000)
    posterior = posterior_of(result_of(task_of(frame_of(trials=5000), {}), spread=0.002, draws=200))
    criteria.pointwise_of(posterior)  # This loads what it imports.
    tracemalloc.start()
    criteria.pointwise_of(posterior)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * 20_000 * 200
