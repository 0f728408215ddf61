"""The report's numbers on real data, against those that Gunawan et al. (2020) tabulate."""

import pandas as pd
import pytest

import hlba_hpc

pytestmark = pytest.mark.long

# Posterior means, with their SDs, of the group means on the natural scale.
PUBLISHED = {
    "b[accuracy]": (1.36, 0.08),
    "b[neutral]": (1.30, 0.09),
    "b[speed]": (1.06, 0.09),
    "A": (0.70, 0.05),
    "v[error]": (1.52, 0.18),
    "v[correct]": (3.14, 0.14),
    "t0": (0.18, 0.01),
}


@pytest.fixture(scope="module")
def tables(real_data, tmp_path_factory):
    frame, folder = pd.read_csv(real_data / "forstmann.csv"), tmp_path_factory.mktemp("report")
    formulas = {"three": "~ 0 + condition", "one": "~ 1"}
    fits = {
        name: hlba_hpc.fit(frame, {"b": b}, preset="paper", cores=1, progress=False)
        for name, b in formulas.items()
    }
    hlba_hpc.compare(fits).report(folder)
    return {path.stem: pd.read_csv(path) for path in folder.glob("tables/*.csv")}


def test_natural_means_and_correlations_are_the_published_ones(tables):
    means = tables["natural"].query("model == 'three' and statistic == 'group mean'").set_index("parameter")
    for name, (mean, sd) in PUBLISHED.items():
        assert means["mean"][name] == pytest.approx(mean, abs=0.3 * sd + 0.005), name
    correlations = tables["correlations"].query("model == 'three'").set_index(["parameter", "other"])["mean"]
    assert correlations["b[accuracy]", "b[neutral]"] == pytest.approx(0.96, abs=0.02)
    assert correlations["b[speed]", "A"] == pytest.approx(0.70, abs=0.05)


def test_one_threshold_misses_the_effect_of_the_instructions(tables):
    medians = tables["fit_by_condition"].query("outcome == 'correct' and statistic == 'q50'")
    spans = medians.groupby("model")[["observed", "predicted"]].agg(lambda rt: rt.max() - rt.min())
    assert spans["predicted"]["three"] == pytest.approx(spans["observed"]["three"], rel=0.2)
    assert spans["predicted"]["one"] < 0.1 * spans["observed"]["one"]
