import csv
import os
import subprocess
import sys

import arviz
import numpy as np
import pandas as pd
import pytest

from hlba_hpc.cli import main
from hlba_hpc.inference.evidence import is2
from hlba_hpc.results.analysis.diagnostics import estimate_diagnostics, pareto_smoothed
from hlba_hpc.results.analysis.spreadsheet import csv_bytes
from hlba_hpc.results.storage.hdf5 import save_result
from tests.made_up import frame_of, result_of, task_of


@pytest.fixture
def replicates(tmp_path):
    frame = frame_of(levels=("=1+1", 'é,"x"'))
    model = {"b": "~ 0 + condition", "between": {"t0": "~ group"}}
    results = {
        str(tmp_path / f"{k}.h5"): result_of(task_of(frame, model, "m", "pmwg", k), chains=2, draws=10 * k)
        for k in (1, 2)
    }
    for path, result in results.items():
        save_result(result, path)
    return results


def test_csv_has_a_row_per_draw_and_chains_of_one_length(replicates, tmp_path):
    assert main(["export", *replicates, "--out", str(tmp_path / "draws.csv")]) == 0
    table = pd.read_csv(tmp_path / "draws.csv")
    assert table.groupby(".chain").size().to_dict() == {1: 10, 2: 10, 3: 10, 4: 10}
    result = list(replicates.values())[1]
    draws, last = result.outcome.draws, table[table[".chain"] == 4]
    place = result.design.parameters.index('b[é,"x"]')
    np.testing.assert_allclose(last['mu[b[é,"x"]]'], draws.coefficients[1, ::2, place])
    np.testing.assert_allclose(last["beta[t0:young-old]"], draws.coefficients[1, ::2, -1])
    np.testing.assert_allclose(last["Sigma[A,t0]"], draws.covariance[1, ::2, 2, -1])
    np.testing.assert_allclose(last["alpha[s2,A]"], draws.alpha[1, ::2, 2, 2])


def test_arviz_reads_the_netcdf_back(replicates, tmp_path):
    assert main(["export", *replicates, "--out", str(tmp_path / "draws.nc"), "--log-likelihood"]) == 0
    data = arviz.from_netcdf(tmp_path / "draws.nc")
    result = next(iter(replicates.values()))
    ours = data.posterior["alpha"].sel(chain=1, subject="s3", parameter="b[=1+1]")
    np.testing.assert_array_equal(
        ours, result.outcome.draws.alpha[1, :, 3, result.design.parameters.index("b[=1+1]")]
    )
    assert data.log_likelihood["rt"].shape == (4, 10, 480)
    np.testing.assert_array_equal(data.observed_data["rt"], result.design.trials.rt)


def test_smoothing_finds_the_shape_of_a_pareto_tail_and_keeps_the_other_weights():
    """The weights u^(-k), at evenly spaced u, have a tail of shape k."""
    shapes, even = np.array([0.2, 0.5, 0.9]), (np.arange(20_000) + 0.5) / 20_000
    log_weights = -shapes[:, None] * np.log(even)
    smoothed, found = map(np.array, zip(*map(pareto_smoothed, log_weights), strict=True))
    np.testing.assert_allclose(found, shapes, atol=0.03)
    np.testing.assert_allclose(np.exp(smoothed).sum(axis=1), 1)
    assert np.ptp((smoothed - log_weights)[:, 1000:], axis=1).max() < 1e-9


@pytest.mark.parametrize("weights", [np.arange(1, 11), np.ones(500), np.r_[np.ones(490), 2:12]])
def test_a_tail_that_is_short_or_tied_has_no_shape_and_is_not_smoothed(weights):
    smoothed, k = pareto_smoothed(np.log(weights))
    assert k == np.inf
    np.testing.assert_allclose(np.exp(smoothed), weights / weights.sum())


def test_the_pareto_k_of_is2_comes_from_the_weights_that_it_kept():
    log_weights = -0.6 * np.log((np.arange(4000) + 0.5) / 4000)
    estimate = is2.estimate(np.r_[np.nan, log_weights], np.full(4001, 1e-5), 100_000, 8)
    assert estimate_diagnostics(estimate)["pareto_k"] == pytest.approx(0.6, abs=0.03)


def test_draws_are_exported_where_nothing_can_be_written_under_the_home(replicates, tmp_path):
    """A home below a plain file stops root too."""
    (tmp_path / "file").touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPLCONFIG"))}
    command = [sys.executable, "-m", "hlba_hpc", "export", *replicates, "--out", str(tmp_path / "draws.nc")]
    subprocess.run(command, env=env | {"HOME": str(tmp_path / "file" / "home")}, check=True)
    assert arviz.from_netcdf(tmp_path / "draws.nc").posterior.sizes["chain"] == 4


def test_an_unknown_suffix_is_refused(replicates, tmp_path, capsys):
    assert main(["export", *replicates, "--out", str(tmp_path / "draws.h5")]) == 2
    assert ".csv" in capsys.readouterr().err
    assert not (tmp_path / "draws.h5").exists()


def test_no_cell_is_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "-1", "a=b", "x\r=1"]
    (tmp_path / "t.csv").write_bytes(csv_bytes(pd.DataFrame({"=name": texts, "value": -1.5})))
    with (tmp_path / "t.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "value"]
    assert [row[0] for row in rows] == [*(f"'{text.lstrip()}" for text in texts[:6]), *texts[6:]]
    assert {row[1] for row in rows} == {"-1.5"}
