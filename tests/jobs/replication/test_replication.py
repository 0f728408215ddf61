"""The replication: its tables from draws with known moments, and the whole workflow at a tiny size."""

import dataclasses
import os
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.replication import figures, tables
from hlba_hpc.jobs.replication.fits import PARAMETERS, Fits, published
from hlba_hpc.jobs.replication.settings import EXAMPLES, SAMPLERS, load_settings
from hlba_hpc.results.storage.hdf5 import load_result
from tests.cluster.private_slurm import private_slurm
from tests.commands import TINY, run
from tests.made_up import frame_of, posterior_of, result_of, task_of, with_outcome

SETTINGS = {"seed": 1, "subjects": [4], "trials": 60, "replicates": 2} | {
    section: TINY[sampler] | ({"ladder": 2} if section == "ladder" else {})
    for section, sampler in SAMPLERS.items()
}
MEAN = dict(zip(PARAMETERS, (0.3, 0.2, 0.0, -0.4, 0.35, 1.1, -1.7), strict=True))
VARIANCE = dict(zip(PARAMETERS, (0.06, 0.07, 0.13, 0.09, 0.22, 0.03, 0.08), strict=True))


def write_settings(folder, **keys):
    (folder / "tiny.yaml").write_text(yaml.safe_dump(SETTINGS | keys))
    return folder / "tiny.yaml"


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """All correlations are 0.5. The simulated data's fits miss t0's mean by five SDs."""
    settings = load_settings(write_settings(tmp_path_factory.mktemp("replication"), subjects=[19]))
    frame, posteriors = frame_of(levels=("accuracy", "neutral", "speed")), {}
    for part in settings.parts:
        for model in part.models:
            spec = {"b": "~ 0 + condition", "covariance": "diagonal" if "diagonal" in model else "full"}
            task = task_of(frame, spec, model, SAMPLERS[part.section])
            names = task.design.parameters
            sd = np.sqrt([VARIANCE[name] for name in names])
            mean = [MEAN[name] + 0.1 * (name == "t0" and part.data != "forstmann") for name in names]
            results = [
                result_of(dataclasses.replace(task, seed=k), mean, np.outer(sd, sd) * (1 + np.eye(7)) / 2)
                for k in range(part.replicates)
            ]
            if part.section == "pmwg":
                results = [
                    with_outcome(r, draws=r.outcome.draws.map(lambda x: x.repeat(4, 1))) for r in results
                ]
            posteriors[part.data, part.section, model] = posterior_of(*results)
    rows = [(s, name, MEAN[name]) for s in task.design.trials.subjects[::-1] for name in PARAMETERS]
    return Fits(
        settings,
        posteriors,
        {"simulated19": pd.DataFrame(rows, columns=["subject", "parameter", "sampling"])},
    )


def test_our_values_and_the_papers_meet_by_name(fits):
    table = tables.estimates(fits).set_index(["parameter", "other"])
    assert table.notna().all(axis=None)
    assert table.loc[("v[error]", ""), ["smc", "paper_smc", "paper_iact"]].tolist() == pytest.approx(
        [0.35, 0.31, 1.26], abs=0.005
    )
    assert table.iact.median() == pytest.approx(4, rel=0.2)  # each draw is there four times
    assert table.loc[("v[error]", "t0"), ["pmwg", "paper_pmwg"]].tolist() == pytest.approx(
        [0.5 * np.sqrt(0.22 * 0.08), -0.09], abs=0.001
    )


def test_the_natural_scale_follows_the_log_normals_moments(fits):
    table = tables.natural(fits).set_index(["parameter", "other"]).smc
    assert table["v[error]", ""] == pytest.approx(np.exp(0.35 + 0.11), rel=0.01)
    assert table["v[error]", "v[error]"] == pytest.approx(np.exp(0.7 + 0.22) * np.expm1(0.22), rel=0.01)
    pair = tables.correlations(fits).set_index(["parameter", "other"]).loc["v[error]", "v[correct]"]
    natural = np.expm1(0.5 * np.sqrt(0.22 * 0.03)) / np.sqrt(np.expm1(0.22) * np.expm1(0.03))
    assert [pair.log, pair.natural, pair.paper] == pytest.approx([0.5, natural, 0.16], abs=0.001)


def test_the_evidence_has_the_replicates_spread_and_only_smc_has_the_papers(fits):
    row = tables.real_evidence(fits).set_index(["model", "estimator"]).loc["two", "SMC"]
    values = [r.outcome.evidence["smc"].value for r in fits.posteriors["forstmann", "smc", "two"].results]
    assert [row.estimate, row.estimate_sd] == pytest.approx([np.mean(values), np.std(values, ddof=1)])
    assert (row.paper, row.paper_sd) == (7350.80, 2.38)
    assert tables.chain_evidence(fits).paper.isna().all()


def test_recovery_finds_the_one_value_that_was_missed(fits):
    table = tables.recovery(fits)
    missed = table[~table.covered]
    assert missed[["parameter", "other"]].to_numpy().tolist() == [["t0", ""]] * 3
    assert missed.z.tolist() == pytest.approx([5] * 3, abs=0.7)
    shares = tables.coverage(fits).groupby("values").share.mean().to_dict()
    assert shares == pytest.approx({"means": 6 / 7, "variances": 1, "covariances": 1, "subjects": 6 / 7})


def test_each_panel_has_its_own_parameters_draws_and_generating_value(fits):
    for name, panel in zip(PARAMETERS, figures.plot_densities(fits, "simulated19", True).axes, strict=True):
        *curves, truth = panel.lines
        peaks = [curve.get_xdata()[np.argmax(curve.get_ydata())] for curve in curves]
        assert panel.get_title("left") == f"σ² {name}"
        assert [*peaks, truth.get_xdata()[0]] == pytest.approx([VARIANCE[name]] * 4, rel=0.03)


def test_the_published_values_are_whole():
    counts = published().table.value_counts().to_dict()
    assert counts == {"1": 3 * 35, "2": 6, "3": 9, "4": 3 * 35, "5": 21, "6": 14, "7": 9, "text": 4}


@pytest.mark.parametrize("name", ["full", "short"])
def test_the_bundled_settings_are_valid(name):
    assert load_settings(EXAMPLES / "paper" / f"{name}.yaml").pmwg["preset"] == "paper"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replicates": 1}, "replicates"),
        ({"subject": [3]}, "subject"),
        ({"ladder": {"lader": 3}}, "'ladder'"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, keys, message):
    with pytest.raises(InputError, match=rf"tiny\.yaml.*{message}"):
        load_settings(write_settings(tmp_path, **keys))


def snakemake(real_data, folder, out, *arguments):
    return [
        *(
            sys.executable,
            "-m",
            "snakemake",
            *arguments,
            "--snakefile",
            bundle.ROOT / "workflow/replicate.smk",
        ),
        *(
            "--configfile",
            write_settings(folder),
            "--config",
            f"out={out}",
            f"data={real_data / 'forstmann.rda'}",
        ),
    ]


@pytest.mark.slurm
def test_on_a_cluster_the_fits_are_jobs_and_the_simulation_is_not(real_data, tmp_path):
    out, fit = tmp_path / "my out", "fits/simulated4-demcmc/three_diagonal/demcmc-1.h5"
    with private_slurm() as variables:
        env = os.environ | variables | {"HLBA_RANKS": "1"}
        options = ("--profile", bundle.PROFILE, "--seconds-between-status-checks", 1, "--retries", 0)
        run(snakemake(real_data, tmp_path, out, fit, *options), cwd=tmp_path, env=env)
        assert run(["squeue", "-h", "--states=all", "-o", "%T"], env=env).stdout.split() == ["COMPLETED"] * 2
    assert len(load_result(out / fit).design.trials.rt) == 4 * 60


@pytest.mark.long
def test_the_workflow_makes_every_table_and_reruns_only_what_a_change_touches(real_data, tmp_path):
    out = tmp_path / "my out"
    command = snakemake(real_data, tmp_path, out, "--cores", 1)
    run(command, cwd=tmp_path)
    assert {path.stem for path in out.glob("tables/*.csv")} == set(tables.TABLES)
    assert (out / "report.html").read_text().count("<svg") == len(list(out.glob("figures/*.pdf"))) == 7
    estimates = pd.read_csv(out / "tables/table4_estimates.csv").head(7)
    assert ((estimates.pmwg - estimates.paper_pmwg).abs() < estimates.paper_pmwg_sd).all()

    before = {path: path.stat().st_mtime_ns for path in out.glob("fits/*/*/*.h5")}
    write_settings(tmp_path, demcmc=TINY["demcmc"] | {"iterations": 44})
    run(command, cwd=tmp_path)
    again = {path.parents[1].name for path, time in before.items() if path.stat().st_mtime_ns != time}
    assert again == {"forstmann-demcmc", "simulated4-demcmc"}
