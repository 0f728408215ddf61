"""Over studies drawn from the prior, posteriors must mean what they say."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from hlba_hpc.inference.run import sample
from tests.truth import likelihood, prior
from tests.truth.cases import only
from tests.truth.default_cases import study_of
from tests.truth.default_model import USUAL_RT, Model
from tests.truth.simulation import Case

# Nothing may be redrawn or dropped, or the data wouldn't follow the model. B keeps b ≥ A, and the deadline
# turns a race that never ends into a time-out. A, sv and the error drift are fixed.
CALIBRATED = Case(
    "calibrated",
    only(
        B="~ 1",
        v="~ 0 + match",
        t0="~ 1",
        fixed={"v[error]": 1},
        covariance="full",
        priors={
            "B": {"mean": -0.3, "sd": 0.25},
            "v": {"mean": 0.9, "sd": 0.2},
            "t0": {"mean": -1.5, "sd": 0.2},
            "nu": 8,
            "scale": 0.2,
        },
    ),
    {"B": 0.7, "v[correct]": 2.5, "t0": 0.2},
    lambda x: {"b": x["A"] + x["B"]},
    subjects=4,
    trials=40,
    deadline=3.0,
    resolution=1e-6,
)
# Guesses have a stated window, since the default one depends on the RTs.
DEFAULT = Model(
    ("B", "v[correct]", "t0"),
    by_condition=("B",),
    between=("B",),
    window=(0.15, 2.5),
    guess_window=(0.15, 2.5),
    subjects=4,
)
LIGHT = {
    "smc": {"particles": 64, "draws": 128, "is2": 0},
    "pmwg": {"chains": 8, "burn_in": 50, "adaptation": 50, "iterations": 200, "is2": 0, "bridge": False},
}


def quantities(design, coefficients, covariance, alpha):
    """What is ranked, one row per draw. The likelihood catches a sampler that ignores the data."""
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    first, second = np.triu_indices(sd.shape[1], 1)
    correlations = covariance[:, first, second] / (sd[:, first] * sd[:, second])
    fit = sum(likelihood.log_likelihood(design, j, alpha[:, j]) for j in range(alpha.shape[1]))
    return np.column_stack([coefficients, sd, correlations, alpha[:, 0], fit])


def ranks(sampler, studies, settings):
    """Each generating value's place among its posterior draws, from 0 to 1, as (studies, quantities)."""
    rng, template, found = np.random.default_rng(1), CALIBRATED.design(), []
    for number in range(studies):
        generating = prior.draw(template.group, rng, 1)
        frame = CALIBRATED.table(pd.DataFrame(generating[2][0], columns=template.parameters), rng)
        task = CALIBRATED.study(frame, **{sampler: settings}).task(CALIBRATED.name, sampler, seed=number)
        draws = sample(task).draws
        flat = [np.concatenate(x) for x in (draws.coefficients, draws.covariance, draws.alpha)]
        below = quantities(task.design, *flat) < quantities(task.design, *generating)
        found.append((below.sum(axis=0) + rng.random(below.shape[1])) / (len(below) + 1))
    return np.array(found)


def default_studies(rng):
    """Yield studies from the default prior, with what generated them.

    That prior follows the median RT, so only studies that have the median which it was drawn for are kept. A
    choice that looks at nothing but the data leaves each posterior as it is.
    """
    while True:
        group = DEFAULT.draw(rng, 1, USUAL_RT)
        alpha = group.subjects(rng)
        rt, is_correct = DEFAULT.trials(rng, alpha[0], 24)
        if round(np.median(rt), 2) == USUAL_RT:
            yield DEFAULT.table(rt, is_correct), (group.means, group.covariance, alpha)


def default_quantities(frame, means, covariance, alpha):
    """Rank the same, and the baseline and differences of the three thresholds, and the groups' gaps."""
    turn = linalg.block_diag([[1 / 3, 1 / 3, 1 / 3], [1, -1, 0], [0, 1, -1]], np.eye(alpha.shape[-1] - 3))
    gaps, turned = (means[:, 1] - means[:, 0]) @ turn[:3].T, turn @ covariance @ turn.T
    means, sd = means.mean(axis=1) @ turn.T, np.sqrt(turned.diagonal(0, 1, 2))
    first, second = np.triu_indices(len(turn), 1)
    correlations = turned[:, first, second] / (sd[:, first] * sd[:, second])
    # A term's shared λ and shared auxiliary variable show in the sizes of its contrasts together.
    sizes = [np.var(own @ np.linalg.inv(turn[:3, :3]).T, axis=1) for own in (means[:, :3], gaps)]
    fit = DEFAULT.log_likelihood(frame, alpha).sum(axis=1)
    return np.column_stack([means, gaps, *sizes, sd, sd[:, 1] / sd[:, 2], correlations, alpha[:, 0], fit])


def default_ranks(sampler, studies, settings):
    rng, found = np.random.default_rng(1), []
    for number, (frame, generating) in enumerate(islice(default_studies(rng), studies)):
        task = study_of(DEFAULT, frame, **{sampler: settings}).task("m", sampler, seed=number)
        draws = sample(task).draws.map(np.concatenate)
        flat = prior.subject_means(task.design.group, draws.coefficients), draws.covariance, draws.alpha
        below = default_quantities(frame, *flat) < default_quantities(frame, *generating)
        found.append((below.sum(axis=0) + rng.random(below.shape[1])) / (len(below) + 1))
    return np.array(found)


def p_values(places):
    """Test each column's centre, width and shape."""
    z, n = stats.norm.ppf(places), len(places)
    width = stats.chi2.cdf((z**2).sum(axis=0), n)
    centre = stats.norm.sf(abs(z.sum(axis=0)) / np.sqrt(n))
    return np.r_[2 * centre, 2 * np.minimum(width, 1 - width), stats.kstest(places, "uniform").pvalue]


def is_uniform(places):
    """There is a 1% chance in all of a false alarm."""
    p = p_values(places)
    return p.min() > 0.01 / len(p)


@pytest.mark.parametrize(("shift", "stretch"), [(0, 1), (1, 1), (0, 2), (0, 0.4)])
def test_forty_studies_would_expose_a_shifted_narrow_or_wide_posterior(shift, stretch):
    z = np.random.default_rng(1).standard_normal((40, 13))
    z[:, 0] = shift + stretch * z[:, 0]
    assert is_uniform(stats.norm.cdf(z)) == ((shift, stretch) == (0, 1))


@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
def test_ranks_are_uniform_with_light_settings(sampler):
    assert is_uniform(ranks(sampler, 40, LIGHT[sampler]))


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
def test_ranks_are_uniform_with_default_sampling(sampler):
    no_extra_evidence = {"is2": 0} | ({"bridge": False} if sampler == "pmwg" else {})
    assert is_uniform(ranks(sampler, 300, no_extra_evidence))


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["smc", "pmwg"])
def test_ranks_are_uniform_under_the_default_prior_and_likelihood(sampler):
    places = default_ranks(sampler, 200, {"is2": 0} | ({"bridge": False} if sampler == "pmwg" else {}))
    p, inside = p_values(places), [np.mean(abs(places - 0.5) < share / 2) for share in (0.5, 0.95)]
    print(f"{places.shape}: least p {p.min():.4f} of {len(p)}; 50% and 95% cover {np.round(inside, 3)}")
    assert is_uniform(places)
