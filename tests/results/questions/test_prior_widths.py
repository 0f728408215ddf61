"""Bayes factors under the default prior and against its widths, held to quadrature, counting and refits.

In the made-up posterior the subjects and Σ are known, so each term's group mean has a normal likelihood.
"""

import dataclasses
import math

import numpy as np
import pytest
import yaml
from scipy import integrate, stats
from scipy.special import logsumexp

import hlba_hpc
from hlba_hpc.inputs.design.prior_words import term_priors
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.results.analysis.effect_widths import FACTORS, Curve, Point, effect_curves, hypothesis_curve
from hlba_hpc.results.analysis.hypotheses import weigh_hypothesis
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.reweighting import widened
from hlba_hpc.results.analysis.sensitivity import refit_entry
from hlba_hpc.results.report.folder import questions_of
from hlba_hpc.results.report.verdicts import widths_verdict
from tests.made_up import frame_of, judged, posterior_of, result_of, task_of, typical_mean, with_outcome

SUBJECTS, SD, DRAWS = 6, 0.15, 4000
FRAME = frame_of(subjects=SUBJECTS, trials=30, levels=("a", "b", "c"))
YOUNG = np.arange(SUBJECTS) % 2
MODEL = {"B": "~ 0 + condition", "between": {"t0": "~ group"}}
TASK = task_of(FRAME, MODEL)
PRIORS = {own.name: own for own in term_priors(TASK.design)}
# Each of these has the length of a difference between two levels, of which the prior's width speaks.
CONTRASTS = np.array([[-1, 1, 0], [-1 / math.sqrt(3), -1 / math.sqrt(3), 2 / math.sqrt(3)]])
AXIS = np.linspace(-1, 1, 801)
PLANE = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), -1)
STEP = AXIS[1] - AXIS[0]
ALPHA = typical_mean(TASK.design)[:7] + SD * np.random.default_rng(1).standard_normal((SUBJECTS, 7))
ALPHA[:, :3] += [0, 0.05, 0.15]
# The likelihoods of the contrasts of B, and of the groups' difference in t0.
WITHIN = stats.multivariate_normal(CONTRASTS @ ALPHA[:, :3].mean(axis=0), 2 * SD**2 / SUBJECTS)
BETWEEN = stats.norm(ALPHA[1::2, 6].mean() - ALPHA[::2, 6].mean(), 2 * SD / math.sqrt(SUBJECTS))


def within_prior(factor=1.0):
    return stats.multivariate_t(np.zeros(2), (factor * PRIORS["B~condition"].sd) ** 2, df=3, seed=1)


def between_prior(factor=1.0):
    return stats.t(3, scale=factor * PRIORS["t0~group"].sd)


def within_joint(factor=1.0):
    return within_prior(factor).pdf(PLANE) * WITHIN.pdf(PLANE) * STEP**2


def between_joint(factor=1.0):
    return between_prior(factor).pdf(AXIS) * BETWEEN.pdf(AXIS) * STEP


@pytest.fixture(scope="module")
def posterior():
    """The effects' draws are from their exact posteriors, whatever the formula's coding."""
    rng, result = np.random.default_rng(2), result_of(TASK, None, SD**2 * np.eye(7), 1e-6, DRAWS, alpha=ALPHA)
    beta, within, between = result.outcome.draws.coefficients.copy(), within_joint().ravel(), between_joint()
    contrasts = rng.choice(PLANE.reshape(-1, 2), DRAWS, p=within / within.sum())
    beta[0, :, :3] = ALPHA[:, :3].mean() + contrasts @ CONTRASTS / 2
    beta[0, :, 7] = rng.choice(AXIS, DRAWS, p=between / between.sum())
    draws = dataclasses.replace(result.outcome.draws, coefficients=beta)
    return judged(posterior_of(with_outcome(result, draws=draws)), estimate=100.0, se=0.01)


def all_equal(factor):
    return np.log(WITHIN.pdf([0, 0]) / within_joint(factor).sum())


def two_equal(factor):
    """A margin of a multivariate t is a t."""
    joint, margin = within_joint(factor), stats.t(3, scale=factor * PRIORS["B~condition"].sd)
    return np.log(joint[len(AXIS) // 2].sum() / STEP / joint.sum() / margin.pdf(0))


def two_equal_and_below(factor):
    joint, middle = within_joint(factor), len(AXIS) // 2
    line = joint[middle]
    return two_equal(factor) + np.log((line[middle:].sum() - line[middle] / 2) / line.sum() / 0.5)


def rising(factor):
    """Against its being false. Each of the six orders is equally likely beforehand."""
    joint, (a, b, c) = within_joint(factor), np.moveaxis((PLANE + STEP / 1e3) @ CONTRASTS, -1, 0)
    chance = joint[(a < b) & (b < c)].sum() / joint.sum()
    return np.log(chance / (1 - chance) * 5)


def near(factor):
    joint, margin = within_joint(factor), stats.t(3, scale=factor * PRIORS["B~condition"].sd)
    after = np.interp([-0.1, 0.1], AXIS + STEP / 2, joint.sum(axis=1).cumsum() / joint.sum()) @ [-1, 1]
    before = 2 * margin.cdf(0.1) - 1
    return np.log(after / (1 - after) * (1 - before) / before)


def groups_equal(factor):
    return np.log(BETWEEN.pdf(0) / between_joint(factor).sum())


def young_slower(factor):
    joint = between_joint(factor)
    chance = joint @ (np.sign(AXIS.round(9)) + 1) / 2 / joint.sum()
    return np.log(chance / (1 - chance))


@pytest.mark.parametrize(
    ("test", "truth"),
    [
        ("B[a] = B[b] = B[c]", all_equal),
        ("B[a] = B[b]", two_equal),
        ("B[a] = B[b] < B[c]", two_equal_and_below),
        ("B[a] < B[b] < B[c]", rising),
        ("-0.1 < B[a] - B[b] < 0.1", near),
        ("t0:young-old = 0", groups_equal),
        ("t0:young-old > 0", young_slower),
    ],
)
def test_a_hypothesis_matches_quadrature_at_each_width(posterior, test, truth):
    curve = hypothesis_curve("h", posterior, weigh_hypothesis(posterior, test))
    assert [point.factor for point in curve.points] == [0.25, 0.5, 1, 2, 4]
    for point in curve.points:
        assert point.sound
        assert point.se < 0.1
        assert point.log_bayes_factor == pytest.approx(truth(point.factor), abs=0.02 + 3 * point.se), point


@pytest.mark.parametrize("test", ["b > 1", "A = -1.5", "b:young-old = 0", "b:young-old > 1"])
def test_under_b_a_hypothesis_has_the_prior_that_keeps_every_threshold_above_a(test):
    """With the limit far from the posterior, it changes only the constraint's prior probability."""
    model = {"b": "~ 1", "between": {"b": "~ group"}, "covariance": "diagonal"}
    task = task_of(FRAME, model | {"priors": {"b~group": {"sd": 1, "df": 3}}})
    priors, rng, count = (
        {own.name: own for own in term_priors(task.design)},
        np.random.default_rng(0),
        200_000,
    )
    b, A = (rng.normal(priors[name].mean, priors[name].sd, count) for name in "bA")
    effect = rng.standard_t(3, count)
    gaps = sum(
        priors[name].scale * rng.standard_t(2, (count, 1)) * rng.standard_normal((count, SUBJECTS))
        for name in "bA"
    )

    def valid(b=b, A=A, effect=effect):
        return ((b - A)[:, None] + np.outer(effect, YOUNG - 0.5) + gaps >= 0).all(axis=1)

    given = {
        "b > 1": valid()[b - effect / 2 > 1],
        "A = -1.5": valid(A=-1.5),
        "b:young-old = 0": valid(effect=0 * effect),
        "b:young-old > 1": valid()[effect > 1],
    }[test]
    mean = np.array([1, -1.5, 1, 0.4, -1.8, 0.2])
    result = result_of(task, mean, alpha=mean[:5] + np.outer(YOUNG, [0.2, 0, 0, 0, 0]), draws=500)
    # The paper's preset leaves this same prior unconditional.
    free = dataclasses.replace(result, design=dataclasses.replace(result.design, preset="paper"))
    ours, without = (weigh_hypothesis(posterior_of(own), test) for own in (result, free))
    ratio = np.log(given.mean() / valid().mean())
    assert abs(ratio) > 0.1
    assert without.log_bayes_factor - ours.log_bayes_factor == pytest.approx(ratio, abs=0.06)


def log_covariance_prior(factor):
    """Of the contrasts' variances, less what their scale leaves alone: an inverse Wishart, mixed over a."""
    variances = SD**2 * np.array([2, 2, 1 / 3, 1, 1, 1, 1])

    def density(log_a):
        scales = np.r_[np.exp([-log_a, -log_a]), variances[2:]]
        mixing = stats.invgamma(0.5, scale=(factor * PRIORS["B~condition"].scale) ** -2).logpdf(np.exp(log_a))
        return np.exp(stats.invwishart(8, 4 * np.diag(scales)).logpdf(np.diag(variances)) + mixing + log_a)

    return np.log(integrate.quad(density, -5, 12, epsabs=0, epsrel=1e-5, points=[2, 4])[0])


def within_shift(factor):
    spread = log_covariance_prior(factor) - log_covariance_prior(1)
    return np.log(within_joint(factor).sum() / within_joint().sum()) + spread


def rival(model, evidence, name="rival"):
    return judged(posterior_of(result_of(task_of(FRAME, model, name))), estimate=evidence, se=0.01)


def test_an_effects_curve_changes_the_priors_of_its_mean_and_spread_alone(posterior):
    models = {"both": posterior, "within": rival({"B": MODEL["B"]}, 99.0)}
    models["between"] = rival({"between": MODEL["between"]}, 97.0)
    curves = {curve.name: curve for curve in effect_curves(models, ())}
    assert {name: curve.comparison for name, curve in curves.items()} == {
        "B~condition": "both against between",
        "t0~group": "both against within",
    }
    for factor, within, between in zip(FACTORS, *(curve.points for curve in curves.values()), strict=True):
        assert within.log_bayes_factor == pytest.approx(3 + within_shift(factor), abs=3 * within.se)
        shift = np.log(between_joint(factor).sum() / between_joint().sum())
        assert between.log_bayes_factor == pytest.approx(1 + shift, abs=3 * between.se)
        assert max(within.se, between.se) < 0.1


def test_no_effect_gets_the_credit_for_another(posterior):
    def compared(models):
        return {curve.name: curve.comparison for curve in effect_curves(models, ())}

    none, within = rival({}, 97.0), rival({"B": MODEL["B"]}, 99.0)
    assert compared({"both": posterior, "none": none}) == {"B~condition + t0~group": "both against none"}
    assert compared({"both": posterior, "within": within, "none": none}) == {
        "B~condition": "within against none",
        "t0~group": "both against within",
    }
    assert compared(
        {"both": posterior, "drift": rival({"v": "~ condition + match"}, 98.0), "none": none}
    ) == {
        "B~condition + t0~group in place of v~condition": "both against drift",
        "v~condition in place of B~condition + t0~group": "drift against both",
    }


def test_a_grids_curve_is_its_inclusion_bayes_factor_at_each_width(posterior):
    grid = {"B": ["~ 1", "~ 0 + condition"], "covariance": ["full", "blocks"]}
    study = study_from_frame(FRAME, {}, grid=grid)
    having = [name for name in study.spec.models if "condition" in name]
    lacking = [name for name in study.spec.models if name not in having]
    fits = {name: [rival({}, value, name)] for name, value in zip(lacking, (96.0, 98.0), strict=True)}
    fits |= {having[0]: [posterior], having[1]: [judged(posterior_of(*posterior.results), estimate=99.0)]}
    answers = Answers(rank(fits), questions_of(study))
    (curve,) = (own for own in answers.effect_widths if own.name == "B~condition")
    (inclusion,) = (row for row in answers.inclusion if row.quantity == "B")
    assert curve.as_fitted.log_bayes_factor == pytest.approx(inclusion.log_bayes_factor)
    expected = [logsumexp([100, 99]) - logsumexp([96, 98]) + within_shift(factor) for factor in FACTORS]
    assert [point.log_bayes_factor for point in curve.points] == pytest.approx(expected, abs=0.1)


def curve_of(values, name="B~x"):
    return Curve(
        name, "", tuple(Point(f, value, 0.05, True) for f, value in zip(FACTORS, values, strict=True))
    )


@pytest.mark.parametrize(
    ("values", "changes"),
    [
        ([9, 8, 7, 6, 5], []),
        ([0.5, 0.2, 0, -0.5, -0.9], []),
        ([3, 2.5, 2, 0.5, -2], [(2, "inconclusive")]),
        ([2, 1, 0, -1, -2], [(0.25, "for"), (4, "against")]),
        ([-0.2, -0.8, -2, -3, -4], [(0.5, "inconclusive")]),
    ],
)
def test_the_conclusion_changes_where_the_bayes_factor_crosses_three(values, changes):
    curve = curve_of(values)
    assert [(point.factor, point.conclusion) for point in curve.changes] == changes
    assert ("depends on" in widths_verdict([curve])) == bool(changes)


def test_the_verdict_says_in_plain_words_what_holds_and_where_the_rest_changes():
    curves = [curve_of([9] * 5, "B~x"), curve_of([0] * 5, "A~x"), curve_of([-0.2, -2, -2, -3, -4], "v~x")]
    first, *others = curves[2].points
    curves[2] = dataclasses.replace(curves[2], points=(dataclasses.replace(first, sound=False), *others))
    assert widths_verdict(curves) == (
        "With priors from a quarter to four times as wide, the data favour B~x and leave A~x open. The "
        "conclusion on v~x depends on its prior. As fitted, the data speak against it. With a prior a "
        "quarter as wide, they leave it open, by a rough estimate."
    )


def test_the_verdict_on_two_rival_accounts_is_given_once():
    sides = [
        (9, "B~x in place of v~x", ("one", "other")),
        (-9, "v~x in place of B~x", ("other", "one")),
    ]
    curves = [dataclasses.replace(curve_of([value] * 5, name), rivals=pair) for value, name, pair in sides]
    assert widths_verdict(curves).endswith("as wide, the data favour B~x in place of v~x.")


FEATURES = {
    "treatment": ({"B": "~ condition"}, "B~condition"),
    "covariate": ({"v": "~ 0 + match + contrast"}, "v~contrast"),
    "interaction": ({"B": "~ condition * stimulus"}, "B~condition:stimulus"),
    "diagonal": ({"B": "~ 0 + condition", "covariance": "diagonal"}, "B~condition"),
    "shared": ({"B": "~ condition", "shared": ["B[b-a]", "B[c-a]"]}, "B~condition"),
    "alone": ({"B": "~ 0 + condition", "hierarchical": False}, "B~condition"),
    "increasing": ({"B": {"formula": "~ 0 + condition", "increasing": ["a", "b", "c"]}}, "B~condition"),
    "stated": ({"B": "~ condition", "priors": {"B[b-a]": {"mean": 0.1, "sd": 0.3}}}, "B~condition"),
    "between": ({"B": "~ condition", "between": {"B": "~ group"}}, "B~condition:group"),
    "curve": ({"B": {"formula": "~ 1", "curve": "exponential"}}, "B[initial]"),
    "diffusion": ({"family": "ddm", "z": "~ 0 + condition"}, "z~condition"),
}


@pytest.mark.parametrize(("model", "effect"), FEATURES.values(), ids=FEATURES)
def test_every_kind_of_effect_has_a_curve_and_an_entry_that_states_its_wider_prior(model, effect):
    null = {"family": model.get("family", "lba")}
    tasks = [task_of(FRAME, own, covariates=["contrast"]) for own in (model, null)]
    full, without = (
        posterior_of(result_of(task, np.zeros(len(task.design.group.names)), draws=50)) for task in tasks
    )
    (curve,) = effect_curves({"full": full, "null": without}, ())
    assert effect in curve.name.split(" + ")
    assert curve.points[-1].log_bayes_factor < curve.as_fitted.log_bayes_factor - 1  # The effect is nil.
    wider = widened(full.design.group.prior, 2, 3)
    entry = yaml.safe_load(refit_entry(full, wider))
    stated = task_of(FRAME, model | entry, covariates=["contrast"]).design.group
    assert stated.prior.means.width == pytest.approx(wider.means.width, rel=1e-4)
    assert stated.prior.centre == pytest.approx(wider.centre)
    assert stated.prior.dof.tolist() == wider.dof.tolist()
    varies = stated.has_variance
    assert stated.scale[varies] == pytest.approx(wider.spreads.marginal_width[varies], rel=1e-4)


def real_study(model, values, seed):
    design = frame_of(subjects=6, trials=4)[["subject", "group", "condition", "stimulus"]]
    means = {"A": 0.5, "v[correct]": 3.0, "v[error]": 1.5, "t0": 0.2} | values
    return hlba_hpc.simulate(design, model, values={"mean": means, "sd": 0.1}, trials=100, seed=seed)


def fitted(frame, model, name):
    return hlba_hpc.fit(frame, model, name=name, precision=0.15, cores=1, progress=False)


def assert_agree(label, ours, theirs, *errors):
    print(f"{label}: {ours:.2f} against {theirs:.2f}, with error {math.hypot(*errors):.2f}")
    assert ours == pytest.approx(theirs, abs=3.5 * math.hypot(*errors)), label


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("quantity", "value"), [("B", 0.8), ("b", 0.9)])
@pytest.mark.parametrize("variable", ["condition", "group"])
def test_the_curves_agree_with_refits_at_those_widths(quantity, value, variable):
    null, term = {quantity: "~ 1"}, f"{quantity}~{variable}"
    model = (
        {quantity: "~ condition"} if variable == "condition" else null | {"between": {quantity: "~ group"}}
    )
    effect = f"{quantity}[slow-fast]" if variable == "condition" else f"{quantity}:young-old"
    frame = real_study(model, {quantity: value, effect: 1.1}, seed=1)
    without, full = fitted(frame, null, "without"), fitted(frame, model, "full")
    (prior,) = (own for own in term_priors(task_of(frame, model).design) if own.name == term)
    curve = hlba_hpc.compare(without, full).prior_widths().loc[term]
    tests = {test: full.prior_widths(test) for test in (f"{effect} = 0", f"{effect} > 0.1")}
    if variable == "group":  # Then "the mean effect is zero" is the model without it.
        zero, errors = full.test(f"{effect} = 0"), (full.log_evidence.se, without.log_evidence.se)
        nested = without.log_evidence.estimate - full.log_evidence.estimate
        assert_agree("nested", zero.log_bayes_factor, nested, zero.se, *errors)
    for factor in (0.25, 4):
        entry = {"sd": factor * prior.sd, "df": 3}
        refit = fitted(frame, model | {"priors": {term: entry}}, "means")
        for test, table in tests.items():
            ours, theirs = table.loc[factor], refit.prior_widths(test).loc[1.0]
            assert_agree(
                f"{test} × {factor}",
                *(own["log_bayes_factor"] for own in (ours, theirs)),
                ours["se"],
                theirs["se"],
                0.03,
            )
        if prior.scale:
            refit = fitted(frame, model | {"priors": {term: entry | {"scale": factor * prior.scale}}}, "both")
        ours, theirs = curve.loc[factor], refit.log_evidence.estimate - without.log_evidence.estimate
        assert ours["sound"] or factor < 1
        assert_agree(
            f"{term} × {factor}", ours["log_bayes_factor"], theirs, ours["se"], refit.log_evidence.se
        )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "keys", [{"hierarchical": False}, {"shared": ["b[slow-fast]"]}], ids=["alone", "shared"]
)
def test_an_effect_with_no_spread_over_subjects_agrees_with_refits_too(keys):
    model = {"b": "~ condition"}
    frame = real_study(model, {"b": 0.9, "b[slow-fast]": 1.1}, seed=2)
    without, full = fitted(frame, {"b": "~ 1"}, "without"), fitted(frame, model | keys, "full")
    (prior,) = (own for own in term_priors(task_of(frame, model).design) if own.name == "b~condition")
    for factor in (0.5, 4):
        entry = {"b~condition": {"sd": factor * prior.sd, "df": 3}}
        refit = fitted(frame, model | keys | {"priors": entry}, "refit").log_evidence
        ours = hlba_hpc.compare(without, full).prior_widths().loc["b~condition"].loc[factor]
        theirs = refit.estimate - without.log_evidence.estimate
        assert_agree(f"× {factor}", ours["log_bayes_factor"], theirs, ours["se"], refit.se)
