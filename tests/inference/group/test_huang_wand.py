import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.group.theta import Theta
from tests.studies import design_of
from tests.truth import default_cases, prior

MODELS = {
    "full": {"A": 0.5, "t0": 0.1},
    "diagonal": {"A": 0.5, "covariance": "diagonal", "priors": {"nu": 3, "scale": 0.5}},
    "blocks and effects": {"A": 0.5, "covariance": [["b", "t0"], ["v"]], "between": {"b": "~ group + age"}},
}


@pytest.fixture(params=MODELS)
def group(request):
    return design_of(MODELS[request.param], preset="paper").group


def theta_of(coefficients, covariance):
    return Theta.of(coefficients.T.copy(), np.linalg.inv(covariance).T.copy())


def test_the_prior_density_is_huang_and_wands_mixture_of_inverse_wisharts(group):
    rng, size = np.random.default_rng(1), len(group.block)
    coefficients = rng.normal(size=len(group.names))
    covariance = (0.3 * np.eye(size) + 0.1) * (group.block[:, None] == group.block)
    expected = stats.norm.logpdf(coefficients, group.prior_mean, group.prior_sd).sum()
    for block in np.unique(group.block):
        own = np.flatnonzero(group.block == block)
        sigma, dof = covariance[np.ix_(own, own)], group.nu + len(own) - 1
        scales = (
            2 * group.nu / stats.invgamma(0.5, scale=group.scale[own] ** -2.0).rvs((400_000, len(own)), rng)
        )
        # An inverse Wishart's density at a diagonal scale, from its value at the identity.
        logs = dof / 2 * np.log(scales).sum(axis=1) - (scales - 1) @ np.diag(np.linalg.inv(sigma)) / 2
        expected += stats.invwishart.logpdf(sigma, dof, np.eye(len(own))) + logsumexp(logs, b=1 / len(logs))
    found = group_prior(group).log_density(theta_of(coefficients[None], covariance[None]))
    assert found[0] == pytest.approx(expected, abs=0.04)


def test_prior_draws_are_those_of_the_definition(group):
    rng, upper = np.random.default_rng(2), np.triu(group.block[:, None] == group.block)
    ours, theirs = group_prior(group).sample_prior(rng, 20_000), prior.draw(group, rng, 20_000)
    columns = [np.c_[draws[0], draws[1][:, upper]] for draws in (ours, theirs)]
    assert stats.ks_2samp(*columns).pvalue.min() > 1e-4


def test_the_subjects_density_is_the_multivariate_normal(group):
    coefficients, covariance, alpha = prior.draw(group, np.random.default_rng(3), 4)
    residuals = alpha - prior.subject_means(group, coefficients)
    expected = [
        stats.multivariate_normal.logpdf(r, cov=c) for r, c in zip(residuals, covariance, strict=True)
    ]
    found = group_prior(group).log_subjects(theta_of(coefficients, covariance), np.moveaxis(alpha, 0, -1))
    np.testing.assert_allclose(found.T, expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["between_groups", "between_ages", "shared_effect", "diagonal", "under_b"])
def test_default_prior_draws_are_those_of_the_definition(name):
    """Random mixtures of the means, of their sizes and of the log variances show how they go together."""
    model, frame, rng = default_cases.MODELS[name], default_cases.table_of(name), np.random.default_rng(4)
    group, count = default_cases.study_of(model, frame).design("m").group, 20_000
    coefficients, covariance = group_prior(group).sample_prior(rng, count)
    theirs = model.draw(rng, count, frame.rt.median())
    differences = np.eye(len(group.block)) - np.eye(len(group.block), k=1)

    def features(means, covariance):
        means = np.c_[means[:, 0] @ differences.T, (means[:, 1] - means[:, 0]) @ differences.T]
        variances = (differences @ covariance @ differences.T).diagonal(0, 1, 2)
        parts = means, np.log(abs(means) + 1e-6), np.log(variances + 1e-6)
        mixtures = (part @ np.random.default_rng(5).normal(size=(part.shape[1], 6)) for part in parts)
        return np.column_stack([*parts, *mixtures]).round(5)

    ours = features(prior.subject_means(group, coefficients), covariance)
    assert stats.ks_2samp(ours, features(theirs.means, theirs.covariance), method="asymp").pvalue.min() > 1e-4


def test_the_default_density_has_a_t_and_one_auxiliary_variable_for_a_term():
    model, frame = default_cases.THREE_LEVELS, default_cases.table_of("three_levels")
    hierarchy = group_prior(default_cases.study_of(model, frame).design("m").group)
    assert hierarchy.names == ("B", "B~condition", "B~condition", "t0")
    B, contrasts, t0, *auxiliaries = model.priors(frame.rt.median())
    coefficients, sigma, dof = np.array([0.3, 0.9, -0.4, -1.0]), np.diag([0.2, 0.02, 0.3, 0.1]) + 0.01, 5
    expected = B.logpdf(coefficients[0]) + contrasts.logpdf(coefficients[1:3]) + t0.logpdf(coefficients[3])
    expected += stats.invwishart.logpdf(sigma, dof, np.eye(4))
    for own, inverses in zip(auxiliaries, np.split(np.diag(np.linalg.inv(sigma)), [1, 3]), strict=True):
        logs = np.linspace(-30, 5, 5000)
        scale = 4 * np.exp(logs)
        ratio = dof / 2 * len(inverses) * np.log(scale) - (scale - 1) * inverses.sum() / 2
        expected += logsumexp(ratio + own.logpdf(logs), b=logs[1] - logs[0])
    assert hierarchy.log_density(theta_of(coefficients[None], sigma[None]))[0] == pytest.approx(
        expected, abs=1e-6
    )
