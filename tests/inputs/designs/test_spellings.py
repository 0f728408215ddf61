"""The default prior belongs to the model: not to its formulas' spelling, its levels' names or its units."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import hlba_hpc
from hlba_hpc.inputs.study.study import study_from_frame
from tests.studies import rich_table

TABLE = rich_table(repeats=1).assign(load=np.random.default_rng(3).gamma(2, 1, 72).round(2))
TABLE = TABLE.drop(index=[0, 7, 8, 30, 55])  # so that the cells differ in size
COVARIATES = ["coherence", "load", "age"]
FACTORS = ["condition", "difficulty", "group"]
# For each family: a quantity that the accumulators share, and one that tells correct from error.
QUANTITIES = {"lba": ("B", "v"), "rdm": ("B", "v"), "lnr": ("s", "m"), "ddm": ("a", None)}


def effect_coded(formula):
    return {"formula": formula, "coding": "effect"}


# Each list holds the spellings of one span.
PLAIN = [
    ["~ condition", "~ 0 + condition", effect_coded("~ condition")],
    ["~ condition + difficulty", "~ 0 + difficulty + condition", effect_coded("~ difficulty + condition")],
    [
        "~ condition * difficulty",
        "~ 0 + difficulty:condition",
        "~ difficulty + difficulty:condition",
        effect_coded("~ difficulty * condition"),
    ],
    ["~ coherence", "~ 1 + coherence"],
    [
        "~ condition * coherence",
        "~ 0 + condition + coherence:condition",
        effect_coded("~ coherence * condition"),
    ],
    ["~ coherence * load + difficulty", "~ 0 + difficulty + load * coherence"],
]
WITH_MATCH = [
    ["~ match", "~ 0 + match", effect_coded("~ match")],
    ["~ match + condition", "~ 0 + condition + match", "~ 0 + match + condition"],
    ["~ match * condition", "~ 0 + condition:match", effect_coded("~ condition * match")],
    ["~ match * coherence", "~ 0 + match + match:coherence"],
    ["~ match * difficulty * load", "~ 0 + difficulty:match + difficulty:match:load"],
    ["~ match * accumulator", "~ 0 + accumulator:match"],
]
BETWEEN = [
    ["~ group", effect_coded("~ group")],
    ["~ age", "~ 1 + age"],
    ["~ group * age", "~ group + group:age", effect_coded("~ age * group")],
]


class OnCells(NamedTuple):
    """A prior on every quantity's linear predictor, for each trial and accumulator."""

    centre: np.ndarray
    means: dict  # by term: the matrix of scales that it adds
    dof: dict
    spreads: dict  # by term: likewise, for the differences between subjects
    blocks: set  # of the terms that may correlate


def on_cells(design):
    group, prior, matrices, offsets = design.group, design.group.prior, [], []
    for quantity in design.quantities.values():
        if quantity.link != "fixed":
            row = quantity.index[design.cell].ravel()
            matrices.append(np.zeros((len(row), len(design.parameters))))
            matrices[-1][:, quantity.columns] = quantity.rows[row]
            offsets.append(quantity.offset[row])
    subject = np.tile(np.repeat(design.trials.subject, len(design.trials.responses)), len(matrices))
    of_parameters = np.vstack(matrices)
    of_coefficients = of_parameters[:, group.parameter] * group.predictors[subject]
    # Two such matrices that agree on random combinations of the cells agree on all, almost surely.
    probes = np.random.default_rng(0).standard_normal((40, len(subject))) / np.sqrt(len(subject))

    def by_term(matrix, terms):
        roots = (
            probes @ matrix @ terms.basis[:, own] * w
            for own, w in zip(terms.members, terms.width, strict=True)
        )
        return {name: root @ root.T for name, root in zip(terms.names, roots, strict=True)}

    names = np.take(prior.spreads.names, prior.spreads.term)
    return OnCells(
        of_coefficients @ prior.means.basis @ prior.centre + np.concatenate(offsets),
        by_term(of_coefficients, prior.means),
        dict(zip(prior.means.names, prior.dof, strict=True)),
        by_term(of_parameters, prior.spreads),
        {frozenset(names[prior.block == block]) for block in prior.block},
    )


def assert_one_prior(ours, theirs, case):
    np.testing.assert_allclose(ours.centre, theirs.centre, atol=1e-4, err_msg=case)
    assert (ours.dof, ours.blocks) == (theirs.dof, theirs.blocks), case
    for first, second in ((ours.means, theirs.means), (ours.spreads, theirs.spreads)):
        assert first.keys() == second.keys(), case
        for name, matrix in first.items():
            np.testing.assert_allclose(
                matrix, second[name], atol=1e-5 * matrix.max(), err_msg=f"{name}: {case}"
            )


def design_of(model, table=TABLE, preset="default", **data):
    data = {"covariates": COVARIATES} | data
    return study_from_frame(table, {"m": model}, data=data, preset=preset).design("m")


def disguised(rng, table=TABLE):
    """The same trials with new names for the levels, in a new order, and with new zeros and units."""
    table, levels = table.copy(), {}
    for name in FACTORS:
        old = table[name].unique()
        new = [f"{name[0]}{k}" for k in rng.permutation(len(old))]
        table[name] = table[name].map(dict(zip(old, new, strict=True)))
        if rng.random() < 0.5:
            levels[name] = rng.permutation(new).tolist()
    for name in COVARIATES:
        table[name] = (table[name] + rng.uniform(-30, 30)) * rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 3)
    return table, levels


def spellings_of_models(family):
    """Lists of models that are one model. Together they have every spelling, of both kinds of formula."""
    shared, rival = QUANTITIES[family]
    rivals = WITH_MATCH if rival else PLAIN[::-1]
    for first, second, between in zip(PLAIN, rivals, itertools.cycle([None, *BETWEEN]), strict=False):
        models = []
        for k in range(max(len(first), len(second))):
            model = {"family": family, shared: first[k % len(first)], rival or "v": second[k % len(second)]}
            models.append(model | ({"between": between[k % len(between)]} if between else {}))
        yield models


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
@pytest.mark.parametrize("family", QUANTITIES)
def test_spellings_names_and_units_give_one_prior(family, covariance):
    rng = np.random.default_rng([list(QUANTITIES).index(family), len(covariance)])
    for models in spellings_of_models(family):
        first = on_cells(design_of(models[0] | {"covariance": covariance}))
        for model in models:
            table, levels = disguised(rng)
            other = design_of(model | {"covariance": covariance}, table, levels=levels)
            assert_one_prior(first, on_cells(other), f"{models[0]} against {model}")


@pytest.mark.parametrize(
    ("first", "second", "changes"),
    [
        ({"B": "~ condition"}, {"B": "~ 0 + condition"}, {}),
        ({"B": "~ condition"}, {"B": effect_coded("~ condition")}, {}),
        ({"B": "~ condition * difficulty"}, {"B": "~ 0 + condition:difficulty"}, {}),
        ({"v": "~ match * condition"}, {"v": "~ 0 + match:condition"}, {}),
        ({"between": "~ group"}, {"between": effect_coded("~ group")}, {}),
        ({"B": "~ condition"}, None, {"condition": TABLE.condition.replace("speed", "a haste")}),
        ({"B": "~ load"}, None, {"load": TABLE.load + 5}),
        ({"B": "~ load"}, None, {"load": TABLE.load * 10}),
        ({"between": "~ age"}, None, {"age": TABLE.age * 10}),
    ],
)
def test_each_change_alone_moves_the_papers_prior_and_not_the_default(first, second, changes):
    def both(preset):
        tables = TABLE, TABLE.assign(**changes)
        return [
            on_cells(design_of(*own, preset)) for own in zip((first, second or first), tables, strict=True)
        ]

    assert_one_prior(*both("default"), str(first))
    ours, theirs = (sum(prior.means.values()) for prior in both("paper"))
    assert np.abs(ours - theirs).max() > 0.02 * ours.max()


def test_a_width_is_that_of_a_difference_between_any_two_levels_or_over_two_sds():
    def contrast_sd(model, term, weights):
        """In units of the term's width."""
        design = design_of(model)
        terms, quantity = design.group.prior.means, design.quantities["B"]
        rows = weights @ quantity.rows[quantity.index[design.cell, 0]]
        k = terms.names.index(term)
        return np.linalg.norm(rows @ terms.basis[quantity.columns][:, terms.members[k]])

    def mean_of(rows):
        return (rows / rows.sum()).to_numpy()

    for name in ("condition", "difficulty"):
        for a, b in itertools.combinations(TABLE[name].unique(), 2):
            weights = mean_of(TABLE[name] == a) - mean_of(TABLE[name] == b)
            assert contrast_sd({"B": f"~ 0 + {name}"}, f"B~{name}", weights) == pytest.approx(1)
    centred = (TABLE.load - TABLE.load.mean()).to_numpy()
    slope = centred / (centred @ centred)
    assert contrast_sd({"B": "~ load"}, "B~load", 2 * centred.std() * slope) == pytest.approx(1)


def assert_rescaled(design, original, factors):
    """Each quantity's prior is the original's times its factor, but for rounding."""
    links = {name: quantity.link for name, quantity in design.quantities.items()}
    ours, theirs = design.group, original.group
    assert ours.names == theirs.names
    for k, name in enumerate(ours.names):
        quantity = name.partition("[")[0]
        factor, is_effect = factors.get(quantity, 1), "-" in name
        is_linear = links[quantity] == "identity" and quantity != "m"  # The lognormal's m is a log itself.
        stretch, shift = (factor, 0) if is_linear else (1, np.log(factor) * (not is_effect))
        expected = stretch * theirs.prior_mean[k] + shift
        assert ours.prior_mean[k] == pytest.approx(expected, abs=0.011 * stretch), name
        assert ours.prior_sd[k] == pytest.approx(stretch * theirs.prior_sd[k], rel=0.01), name
        assert ours.scale[k] == pytest.approx(stretch * theirs.scale[k], rel=0.01), name


NATURAL = {"formula": "~ 0 + match + condition", "link": "identity"}


@pytest.mark.parametrize(
    ("model", "fixing"),
    [
        ({"family": "rdm", "B": "~ condition", "A": "~ 1"}, lambda unit: {"s": unit}),
        ({"B": "~ condition"}, lambda unit: {"sv": unit}),
        ({"b": "~ 1", "v": NATURAL}, lambda unit: {"sv": unit}),
        ({"sv": "~ 1"}, lambda unit: {"A": 0.5 * unit}),
        ({"sv": "~ 0 + match"}, lambda unit: {"fixed": {"sv[error]": unit}}),
        ({"sv": "~ 1"}, lambda unit: {"fixed": {"v[error]": unit}}),
    ],
)
@pytest.mark.parametrize("unit", [0.1, 300])
def test_priors_follow_the_fixed_scale(model, fixing, unit):
    """A race is the same when all of its distances and speeds are multiplied by one number."""
    factors = dict.fromkeys(["b", "B", "A", "v", "sv", "s"], unit)
    assert_rescaled(design_of(model | fixing(unit)), design_of(model | fixing(1)), factors)


@pytest.mark.parametrize(
    ("model", "powers"),
    [
        ({"B": "~ condition"}, {"B": 1, "A": 1}),
        ({"b": "~ 1", "v": NATURAL}, {"b": 1, "A": 1}),
        ({"family": "rdm", "A": "~ 1", "s": 0.1}, {"B": 0.5, "A": 0.5, "v": -0.5}),
        ({"family": "lnr", "m": "~ 0 + match + condition"}, {"m": 1}),
        (
            {"family": "ddm", "v": "~ condition"} | dict.fromkeys(["z", "sv", "sz", "st0"], "~ 1"),
            {"a": 0.5, "v": -0.5, "sv": -0.5, "st0": 1},
        ),
    ],
)
@pytest.mark.parametrize("slower", [10, 100])
def test_priors_follow_times_of_many_seconds(model, powers, slower):
    """With the noise fixed, a ballistic distance grows as the time does, and a diffusive one as its root."""
    slow = design_of(model, TABLE.assign(rt=slower * TABLE.rt), rt_unit="s")
    assert_rescaled(slow, design_of(model), {name: slower**x for name, x in (powers | {"t0": 1}).items()})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("family", "covariance"), [("lba", "full"), ("rdm", "diagonal"), ("lnr", "full"), ("ddm", "diagonal")]
)
def test_fits_of_one_model_have_one_evidence(family, covariance):
    """The last is also ten times as slow, which divides each trial's density by ten."""
    rng, table = np.random.default_rng(4), rich_table(repeats=5).assign(load=0.0)
    table["rt"] = 0.25 + (table.rt - 0.3) * np.exp(0.2 * (table.condition == "speed") + 0.2 * table.coherence)
    unit = {"lba": {"sv": 0.1}, "rdm": {"s": 0.1}}.get(family, {})
    variants = [
        ("~ condition + coherence", "~ group", (table, {}), {}, 1),
        ("~ 0 + condition + coherence", effect_coded("~ group"), disguised(rng, table), {}, 1),
        (effect_coded("~ coherence + condition"), "~ group", disguised(rng, table), unit, 10),
    ]
    found = []
    for seed, (formula, between, (trials, levels), scale, slower) in enumerate(variants):
        model = {"family": family, QUANTITIES[family][0]: formula, "between": {"t0": between}} | scale
        evidence = hlba_hpc.fit(
            trials.assign(rt=slower * trials.rt),
            model | {"covariance": covariance},
            covariates=COVARIATES,
            levels=levels,
            rt_unit="s",
            seed=seed,
            cores=1,
            progress=False,
        ).log_evidence
        assert evidence.reliable
        found.append((evidence.estimate + len(trials) * np.log(slower), evidence.se))
    print(pd.DataFrame(found, columns=["log evidence", "se"]))
    for (first, error), (second, other) in itertools.combinations(found, 2):
        assert abs(first - second) < min(3.5 * np.hypot(error, other), 0.8)
