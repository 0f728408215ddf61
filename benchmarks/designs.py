"""A fit with a window, a withheld response or varying options, against the plain fit of as many trials."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import hlba_hpc
from hlba_hpc.inference.warm_up import warm_up

MODEL = {"B": "~ 1"}
VALUES = {"mean": {"B": 0.6, "A": 0.5, "v[correct]": 3, "v[error]": 1.2, "t0": 0.2}, "sd": 0.15}
TWO = pd.DataFrame({"stimulus": ["d", "f"]})
FOUR = pd.DataFrame({"stimulus": list("dfdfjk"), "size": [2, 2, 4, 4, 4, 4]})
CASES = {
    "rt_window": (TWO, {"rt_window": [0.3, 0.9]}),
    "withheld": (TWO, {"withheld": "f", "deadline": 1.5}),
    "available": (FOUR, {"available": {"column": "size", "levels": {2: list("df"), 4: list("dfjk")}}}),
}
SEEDS = range(1, 13)  # one fit in a few needs a repair, which triples its cost


def seconds(design: pd.DataFrame, data: dict[str, object], seed: int) -> float:
    data = data | {"preset": "paper"}
    frame = hlba_hpc.simulate(design, MODEL, values=VALUES, subjects=15, trials=400, seed=seed, **data)
    start = time.process_time()
    hlba_hpc.fit(frame, MODEL, seed=seed, cores=1, progress=False, **data)
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    warm_up()
    for name in options.designs:
        design, data = CASES[name]
        plain, own = np.transpose([[seconds(design, keys, seed) for keys in ({}, data)] for seed in SEEDS])
        each = ", ".join(f"{ratio:.1f}" for ratio in own / plain)
        print(
            f"{name:12} {own.mean():5.1f} CPU s a fit, {own.sum() / plain.sum():.2f}× the plain fit ({each})"
        )
