"""The mean and spread of each estimator of the log evidence, over replicates, on the Forstmann data."""

import argparse
import time

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import THREE, forstmann_path
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.run import sample
from hlba_hpc.inference.warm_up import warm_up
from hlba_hpc.inputs.study.study import study_from_frame

MODELS = {
    "three": THREE,
    "two": {"b": "~ 0 + pace"},
    "one": {"b": "~ 1"},
    "three_diagonal": THREE | {"covariance": "diagonal"},
    "small_three": THREE,  # on the first 120 trials of 8 subjects
}


def forstmann_frame() -> pd.DataFrame:
    """With every column that MODELS name."""
    frame = pd.read_csv(forstmann_path())
    return frame.assign(pace=np.where(frame.condition == "speed", "speed", "careful"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--sampler", choices=["smc", "pmwg", "demcmc"], default="smc")
    parser.add_argument("--settings", type=yaml.safe_load, default={}, help="such as '{start: prior}'")
    options = parser.parse_args()
    whole = forstmann_frame()
    warm_up()
    for name in options.models:
        frame = whole[whole.subject <= 8].groupby("subject").head(120) if name == "small_three" else whole
        study = study_from_frame(
            frame, {name: MODELS[name]}, preset="paper", **{options.sampler: options.settings}
        )
        start = time.process_time()
        runs = [sample(study.task(name, options.sampler, k + 1)).evidence for k in range(options.replicates)]
        seconds, pooled = (time.process_time() - start) / len(runs), pool(runs)
        assert pooled
        print(f"{name}: {pooled.estimate:.2f} ± {pooled.se:.2f} by {pooled.method}, {seconds:.1f} CPU s each")
        for estimator in runs[0]:
            values, claimed = (
                pd.Series([run[estimator].value for run in runs]),
                [run[estimator].se for run in runs],
            )
            print(
                f"  {estimator:14}{values.mean():.2f}, SD {values.std():.2f}, own SE {np.mean(claimed):.2f}"
            )
        print(
            "  " + ("reliable" if pooled.reliable else "NOT reliable: " + " ".join(pooled.reasons)),
            flush=True,
        )


if __name__ == "__main__":
    main()
