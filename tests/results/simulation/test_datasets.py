import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.results.analysis.spreadsheet import file_text
from hlba_hpc.results.simulation.datasets import simulate_study
from hlba_hpc.results.simulation.template import template_from_frame
from tests.studies import DATA, rich_table

DESIGN = pd.DataFrame({"condition": ["slow", "slow", "fast", "fast"], "stimulus": ["left", "right"] * 2})
MEAN = {"B": 1.0, "A": 0.5, "v[correct]": 3, "v[error]": 1, "t0": 0.2}
ABSOLUTE = {"b": 1.5, "A": 0.5, "v[correct]": 3, "v[error]": 1, "t0": 0.2}


def simulate(
    model=None, design=DESIGN, data=None, subjects=4, trials=40, seed=None, preset="default", **stated
):
    section = {"mean": MEAN, "sd": 0.1} | stated
    template = template_from_frame(design, {"m": model}, data=data or {}, simulate=section, preset=preset)
    return simulate_study(template, "m", None, subjects, trials, seed)


def by_subject(simulated, scale="sampling"):
    return simulated.truth.pivot(index="subject", columns="parameter", values=scale)


def test_subjects_have_the_stated_means_sds_and_correlations():
    stated = {"sd": {"all": 0.1, "v": 0.3, "t0": 0}, "correlations": [["B", "v[correct]", -0.6]]}
    alpha = by_subject(simulate(subjects=4000, trials=1, **stated))[list(MEAN)]
    np.testing.assert_allclose(np.exp(alpha.mean()), list(MEAN.values()), rtol=0.02)
    np.testing.assert_allclose(alpha.std(), [0.1, 0.1, 0.3, 0.3, 0], rtol=0.05, atol=1e-12)
    assert alpha["B"].corr(alpha["v[correct]"]) == pytest.approx(-0.6, abs=0.04)
    assert alpha["B"].corr(alpha["A"]) == pytest.approx(0, abs=0.05)


def test_each_trial_follows_its_own_subject_and_cell():
    """With no start-point noise and no rival, threshold / decision time is the drift, which is normal."""
    model = {"b": "~ 0 + condition", "A": 0, "v": {"formula": "~ 0 + match", "link": "identity"}}
    model |= {"contaminant": 0}
    mean = {"b": 2, "b[fast]": 1, "v[correct]": 8, "v[error]": -9, "t0": 0.2}
    simulated = simulate(model, trials=1000, mean=mean, sd=0.3)
    table, truth = simulated.table, simulated.truth.set_index(["subject", "parameter"])["natural"]

    def own(names):
        return truth[list(zip(table.subject, np.broadcast_to(names, len(table)), strict=True))].to_numpy()

    drift = own("b[" + table.condition + "]") / (table.rt - own("t0"))
    assert stats.kstest(drift - own("v[correct]"), "norm").pvalue > 0.01
    assert (table.response == table.stimulus).all()
    assert set(table.groupby(["subject", "condition", "stimulus"]).size()) == {250}


def test_groups_keep_their_proportions_and_their_effects():
    mean = MEAN | {"t0:young-old": 0.5}
    simulated = simulate({"between": {"t0": "~ group"}}, rich_table(), DATA, subjects=8, mean=mean, sd=0)
    group = simulated.table.groupby("subject").group.first()
    assert group.value_counts().tolist() == [4, 4]
    np.testing.assert_allclose(by_subject(simulated, "natural").t0, group.map({"old": 0.2, "young": 0.1}))


def test_the_seed_decides_the_data():
    assert simulate(seed=3).table.equals(simulate(seed=3).table)
    assert not simulate(seed=3).table.equals(simulate(seed=4).table)


RECODE = {"column": "key", "levels": {"left": ["z", "Z"], "right": ["m"]}}


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        ({"subject": "id", "rt": "ms", "rt_unit": "ms"}, "id condition stimulus response ms"),
        (
            {"recode": {"response": RECODE}, "exclude": {"key": ["space"]}},
            "subject condition stimulus key rt",
        ),
        ({"correct": "ok"}, "subject condition stimulus response ok rt"),
        ({"correct": "ok", "response": None}, "subject condition stimulus ok rt"),
        ({"deadline": 0.7}, "subject condition stimulus response rt"),
        ({"keep": {"condition": ["fast"]}}, "subject condition stimulus response rt"),
    ],
)
def test_the_same_study_reads_the_table(data, columns):
    table = simulate(data=data, trials=200).table
    assert list(table) == columns.split()
    trials = study_from_frame(table, {"m": {}}, data=data).trials
    answered = trials.response >= 0
    assert (len(trials.rt), answered.all()) == (800, "deadline" not in data)
    assert 0.5 < np.median(trials.rt) < 0.7
    assert 0.8 < (trials.response == trials.stimulus)[answered].mean() < 0.98


def test_real_outcomes_are_not_carried_over():
    table = rich_table().assign(
        hit=lambda t: t.response == t.stimulus,
        hand=lambda t: t.response.str[0],
        speed=lambda t: 1 / t.rt,
        email=lambda t: t.subject + "@example.org",
    )
    simulated = simulate(design=table, data={"exclude": {"difficulty": ["hard"]}}, subjects=None, trials=None)
    assert set(simulated.table) == set(rich_table())
    assert simulated.table.subject.tolist() == table.query("difficulty == 'easy'").subject.tolist()


def test_data_from_a_null_model_can_be_fitted_with_the_effect():
    for design in (DESIGN, rich_table()):
        table = simulate(design=design).table
        assert len(study_from_frame(table, {"m": {"B": "~ 0 + condition"}}).design("m").parameters) > 5


def test_rare_guesses_span_the_simulated_times_even_where_most_races_are_drawn_again():
    """Each race ends with chance 1 − Φ(1.5)² = 0.129, so some 150 guesses are kept, spread over minutes."""
    table = simulate({"v": -1.5}, trials=5000, mean={"B": 1, "A": 0.5, "t0": 0.2}, sd=0).table
    assert len(table) == 20_000
    assert table.rt.max() > 100
    assert table.rt.min() > 0.05


def test_a_trimmed_study_keeps_every_simulated_trial_unless_it_finds_its_own_limits():
    table = simulate(design=rich_table(), data={"rt_range": [0.45, 0.7]}, trials=200).table
    assert (len(table), table.rt.between(0.45, 0.7).all()) == (800, True)
    data = {"rt_outliers": {"sd": 1}}
    table = simulate(design=rich_table(), data=data, trials=500, mean=MEAN | {"t0": 2}).table
    assert np.median(table.rt) > 2.2  # The real trials' limits are all below that.


def test_under_the_papers_preset_what_was_redrawn_is_reported():
    mean = ABSOLUTE | {"b": 0.55, "v[correct]": 1e-6, "v[error]": 1e-6}
    simulated = simulate(subjects=40, trials=100, mean=mean, data={"rt_range": [0, 5]}, preset="paper")
    subjects, trials, excluded = simulated.notes
    assert "had b below A" in subjects
    assert float(trials.split("(")[1].split("%")[0]) == pytest.approx(25, abs=2.5)  # both drifts negative
    assert f"exclude {(simulated.table.rt > 5).sum()} trials" in excluded
    assert simulated.table.rt.notna().all()
    assert (by_subject(simulated).eval("b >= A")).all()


def test_spreadsheet_formulas_are_shielded_and_numbers_are_not():
    levels = ["-1", "+0,5", "a=b", "=1+1", "-2+3", "+", "a\r=1"]
    header, *rows = file_text(pd.DataFrame({"@x": levels, "rt": -1.5}), ";").split("\r\n")[:-1]
    assert header == "'@x;rt"
    assert rows == [f"{cell};-1.5" for cell in ("-1", "+0,5", "a=b", "'=1+1", "'-2+3", "'+", '"a\r=1"')]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mean": {"B": 1}}, "simulate.mean: give a value for 'A'"),
        ({"mean": MEAN | {"v[eror]": 1}}, r"mean 'v\[error\]'"),
        ({"mean": MEAN | {"t0": -1.6}}, "scale: sampling"),
        ({"model": {"b": "~ 1"}, "mean": ABSOLUTE | {"b": 0.01}}, "nearly every subject"),
        ({"mean": MEAN | {"t0": 900}, "scale": "sampling"}, "overflow"),
        ({"sd": {"B": 0.1}}, "simulate.sd: give a value"),
        ({"sd": -1}, "simulate.sd"),
        ({"correlations": [["B", "A", 0.9], ["B", "t0", 0.9]]}, "can't all hold"),
        ({"model": {"B": "~ condition"}}, r"give a value for 'B\[slow-fast\]'"),
        ({"model": {"contaminant": 0.1}}, "contaminant_window"),
        ({"model": {"v": -30}, "mean": {"B": 1, "A": 0.5, "t0": 0.2}}, "never finish"),
        ({"design": DESIGN[["condition"]]}, "what the responses are"),
        ({"subjects": 0}, "number of subjects"),
        ({"subjects": 10_000, "trials": 10_000}, "limit"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        simulate(**changes)
