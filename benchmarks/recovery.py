"""The paper's simulation, many times over: how often do 95% intervals hold the generating values?"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.common import THREE, forstmann_path
from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.results.simulation.datasets import simulate_result
from hlba_hpc.results.simulation.population import Population
from hlba_hpc.results.storage.result import Result

TRIALS = 1000


def fit(frame: pd.DataFrame, **settings: object) -> Result:
    study = study_from_frame(frame, {"three": THREE}, preset="paper", smc={"is2": 0, **settings})
    return run_task(study.task("three"))


def covered(draws: Floats, truth: Floats) -> Floats:
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    return (low < truth) & (truth < high)


def as_drawn(origin: Result) -> Population:
    """The moments of the simulated population. Subjects with b < A are drawn again, which narrows it."""
    stated, rng = Population.posterior_mean(origin.outcome.draws), np.random.default_rng(1)
    alpha = np.concatenate([stated.draw(origin.design, rng)[0] for _ in range(5000)])
    return Population(alpha.mean(axis=0), np.cov(alpha.T))


def measure(origin: Result, group: Population, subjects: int, seed: int) -> dict[str, float]:
    simulated = simulate_result(origin, subjects, TRIALS, seed)
    result = fit(simulated.table)
    draws, design = result.outcome.draws, result.design
    places = pd.MultiIndex.from_product([design.trials.subjects, design.parameters])
    alpha = simulated.truth.set_index(["subject", "parameter"]).sampling.loc[places].to_numpy()
    entries = covered(draws.covariance, group.covariance)
    return {
        "group means": covered(draws.coefficients, group.coefficients).mean(),
        "variances": np.diag(entries).mean(),
        "covariances": entries[np.triu_indices(len(entries), 1)].mean(),
        "subjects' own": covered(draws.alpha, alpha.reshape(subjects, -1)).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="+", default=[19, 50, 100])
    parser.add_argument("--studies", type=int, default=30, help="of each size")
    options = parser.parse_args()
    origin = fit(pd.read_csv(forstmann_path()), draws=10_000)
    group = as_drawn(origin)
    for subjects in options.subjects:
        shares = pd.DataFrame(
            [measure(origin, group, subjects, 1000 * subjects + k) for k in range(options.studies)]
        )
        found = [f"{name} {own.mean():.0%} ± {100 * own.sem():.0f}" for name, own in shares.items()]
        print(f"{subjects} subjects: {', '.join(found)}", flush=True)


if __name__ == "__main__":
    main()
