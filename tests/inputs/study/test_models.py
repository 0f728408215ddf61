"""Each kind of model gives every trial and accumulator the value that its parameters' names promise."""

import numpy as np
import pytest

from hlba_hpc.inference.likelihood.quantities import evaluate
from tests.studies import design_of, rich_table

TABLE = rich_table()
IS_CORRECT = TABLE.stimulus.to_numpy()[:, None] == np.array(["left", "right"])


def values(design, name, alpha):
    """By trial and accumulator. Parameters that `alpha` doesn't name are 0."""
    assert set(alpha) <= set(design.parameters)
    quantity = design.quantities[name]
    distinct = evaluate(quantity, np.array([alpha.get(p, 0.0) for p in design.parameters]))
    return distinct[quantity.index[design.cell]]


def by_trial(column, mapping):
    return TABLE[column].map(mapping).to_numpy(float)[:, None] * np.ones(2)


def test_the_default_has_a_threshold_above_the_start_and_a_rare_guess():
    design = design_of({})
    assert design.parameters == ("B", "A", "v[correct]", "v[error]", "t0")
    assert (values(design, "contaminant", {}) == 0.001).all()
    assert design_of({"contaminant": 0}).contaminant_window is None


@pytest.mark.parametrize("name", ["b", "B"])
def test_a_model_has_the_threshold_that_it_mentions(name):
    for model in (
        {name: "~ 1"},
        {"priors": {name: {"sd": 1}}},
        {"between": {name: "~ group"}},
        {"covariance": [[name, "A"]]},
        {"shared": name},
    ):
        assert design_of(model).parameters[0] == name


def test_the_papers_preset_is_the_papers_model():
    design = design_of({}, preset="paper")
    assert design.parameters == ("b", "A", "v[correct]", "v[error]", "t0")
    np.testing.assert_allclose(values(design, "v", {"v[correct]": 1}), np.where(IS_CORRECT, np.e, 1))
    assert (values(design, "sv", {}) == 1).all()
    group = design.group
    assert (set(group.prior_mean), set(group.prior_sd), set(group.scale), group.nu) == ({0}, {1}, {1}, 2)
    assert set(group.block) == {0}
    assert not design.truncated
    assert design.contaminant_window is None


def test_cells_of_an_interaction():
    design = design_of({"v": "~ 0 + difficulty:match"})
    expected = ~IS_CORRECT * by_trial("difficulty", {"easy": 0, "hard": 1})
    np.testing.assert_allclose(np.log(values(design, "v", {"v[hard:error]": 1})), expected)


@pytest.mark.parametrize(
    ("setting", "alpha", "expected"),
    [
        ("~ condition", {"b": 1, "b[speed-accuracy]": -0.5}, np.exp([1, 1, 0.5])),
        (
            {"formula": "~ condition", "coding": "effect"},
            {"b": 1, "b[accuracy-mean]": 0.3, "b[neutral-mean]": 0.1},
            np.exp([1.3, 1.1, 0.6]),
        ),
        (
            {"formula": "~ 0 + condition", "increasing": ["speed", "accuracy", "neutral"]},
            {"b[speed]": np.log(2), "b[accuracy-speed]": np.log(0.5), "b[neutral-accuracy]": np.log(0.1)},
            [2.5, 2.6, 2],
        ),
    ],
)
def test_codings_of_a_factor(setting, alpha, expected):
    levels = dict(zip(("accuracy", "neutral", "speed"), expected, strict=True))
    np.testing.assert_allclose(values(design_of({"b": setting}), "b", alpha), by_trial("condition", levels))


def test_natural_drifts_with_a_covariate():
    design = design_of({"v": {"formula": "~ 0 + match + match:coherence", "link": "identity"}})
    alpha = {"v[correct]": 2, "v[error]": -1, "v[correct:coherence]": 0.5}
    expected = np.where(IS_CORRECT, 2 + 0.5 * TABLE.coherence.to_numpy()[:, None], -1)
    np.testing.assert_allclose(values(design, "v", alpha), expected)


def test_four_responses_with_thresholds_by_cue():
    table = rich_table(("a", "b", "c", "d"))
    design = design_of({"B": "~ 0 + difficulty:accumulator"}, table)
    assert sum(name.startswith("B[") for name in design.parameters) == 8
    expected = np.outer(table.difficulty == "hard", [0, 0, 1, 0])
    np.testing.assert_allclose(np.log(values(design, "B", {"B[hard:c]": 1})), expected)


def test_one_parameter_fixed_by_name():
    design = design_of({"sv": "~ 0 + match", "fixed": {"sv[error]": 0.8}, "A": 0, "contaminant": "~ 1"})
    assert design.parameters == ("B", "v[correct]", "v[error]", "sv[correct]", "t0", "contaminant")
    np.testing.assert_allclose(values(design, "sv", {"sv[correct]": 1}), np.where(IS_CORRECT, np.e, 0.8))
    np.testing.assert_allclose(values(design, "contaminant", {}), 0.5)
    assert design.group.prior_mean[-1] == -3


def test_a_quantity_with_every_parameter_fixed():
    design = design_of({"sv": "~ 0 + match", "fixed": {"sv[error]": 1, "sv[correct]": 0.5}})
    assert design.quantities["sv"].link == "fixed"
    np.testing.assert_allclose(values(design, "sv", {}), np.where(IS_CORRECT, 0.5, 1))


@pytest.mark.parametrize(
    ("keys", "window"),
    [
        ({}, (0, TABLE.rt.max())),
        ({"data": {"rt_range": [0.1, 4]}}, (0.1, TABLE.rt.max())),
        ({"data": {"rt_range": [0.1, 4]}, "preset": "paper"}, (0.1, 4)),
        ({"data": {"keep": {"rt": {"above": 0.2}}}}, (0.2, TABLE.rt.max())),
        ({"data": {"rt_range": [0.1, np.inf]}}, (0.1, TABLE.rt.max())),
        ({"data": {"rt_range": [0.1, 4]}, "contaminant_window": [0, 2]}, (0, 2)),
    ],
)
def test_the_contaminant_window(keys, window):
    assert design_of({"contaminant": 0.02}, **keys).contaminant_window == pytest.approx(window)


def test_between_subject_effects():
    group = design_of({"between": {"v": "~ group", "v[error]": "~ 1", "t0": "~ age"}}).group
    assert group.names[5:] == ("v[correct]:young-old", "t0:age")
    assert group.parameter.tolist() == [0, 1, 2, 3, 4, 2, 4]
    np.testing.assert_allclose(group.predictors[:, :5], 1)
    np.testing.assert_allclose(group.predictors[:, 5:].T, [[0, 0, 0, 1, 1, 1], (np.arange(6) - 2.5) / 2])
    everywhere = design_of({"between": {"formula": "~ group", "coding": "effect"}}).group
    assert everywhere.names[5:7] == ("B:old-mean", "A:old-mean")
    np.testing.assert_allclose(everywhere.predictors[:, 5:].T, [[1, 1, 1, -1, -1, -1]] * 5)


@pytest.mark.parametrize(
    ("covariance", "blocks"),
    [
        ("diagonal", [0, 1, 2, 3, 4]),
        ("blocks", [0, 1, 2, 2, 3]),
        ([["t0", "v[error]"], ["b", "A"]], [0, 0, 1, 2, 2]),
    ],
)
def test_covariance_blocks(covariance, blocks):
    assert design_of({"covariance": covariance}).group.block.tolist() == blocks


def test_the_narrowest_prior_wins_and_a_quantitys_prior_spares_its_effects():
    priors = {
        "b": {"mean": 0.5, "scale": 0.2},
        "v": {"mean": 1, "sd": 2},
        "v[error]": {"mean": -1},
        "effects": {"sd": 0.3},
        "between": {"sd": 0.1},
        "t0:young-old": {"mean": -0.2},
        "scale": 0.5,
        "nu": 4,
    }
    model = {"b": "~ difficulty", "between": {"t0": "~ group"}, "priors": priors}
    group = design_of(model, preset="paper").group
    assert group.names == ("b", "b[hard-easy]", "A", "v[correct]", "v[error]", "t0", "t0:young-old")
    assert group.prior_mean.tolist() == [0.5, 0, 0, 1, -1, 0, -0.2]
    assert group.prior_sd.tolist() == [1, 0.3, 1, 2, 2, 1, 0.1]
    assert (group.scale.tolist(), group.nu) == ([0.2, 0.5, 0.5, 0.5, 0.5, 0.5], 4)

    # By default `b` is the mean of the two levels, and whatever isn't stated is as without any entry.
    group, unstated = design_of(model).group, design_of(model | {"priors": {}}).group
    b, A, t0 = unstated.prior.means.width[[0, 2, 5]]
    usual = unstated.prior_mean
    np.testing.assert_allclose(group.prior_mean, [0.5, 0, usual[2], 1, -1, usual[5], -0.2])
    np.testing.assert_allclose(group.prior_sd, [np.hypot(b, 0.3 / 2), 0.3, A, 2, 2, t0, 0.1])
    np.testing.assert_allclose(group.scale, [np.hypot(0.2, 0.5 / 2), 0.5, 0.5, 0.5, 0.5, 0.5])
    assert np.isinf(group.prior.dof).all()


def test_a_term_takes_its_own_entry_before_that_of_all_effects():
    priors = {"effects": {"df": 7}, "v~condition": {"sd": 0.5}, "v[error]~condition": {"sd": 2, "df": 4}}
    prior = design_of({"B": "~ difficulty", "v": "~ match * condition", "priors": priors}).group.prior
    found = dict(zip(prior.means.names, zip(prior.means.width, prior.dof, strict=True), strict=True))
    assert (found["v[correct]~condition"], found["v[error]~condition"]) == ((0.5, np.inf), (2, 4))
    assert (found["B~difficulty"][1], found["B"][1]) == (7, np.inf)


def test_cells_ignore_the_order_of_trials():
    model = {"b": "~ condition", "v": "~ match * coherence"}
    order = np.random.default_rng(0).permutation(len(TABLE))
    first, second = design_of(model), design_of(model, TABLE.iloc[order])
    assert first.parameters == second.parameters
    np.testing.assert_array_equal(first.cell[order], second.cell)
    for name, quantity in first.quantities.items():
        np.testing.assert_array_equal(quantity.rows, second.quantities[name].rows)
        np.testing.assert_array_equal(quantity.index, second.quantities[name].index)
