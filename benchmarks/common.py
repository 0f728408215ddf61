"""What the benchmarks share: the Forstmann trials, the SciPy yardstick and the cost of a process."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from scipy.special import ndtr

from hlba_hpc.arrays import Floats

THREE = {"b": "~ 0 + condition"}
TYPICAL = {
    "b[accuracy]": 1.36,
    "b[neutral]": 1.3,
    "b[speed]": 1.06,
    "A": 0.7,
    "v[correct]": 3.14,
    "v[error]": 1.52,
    "t0": 0.18,
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def forstmann_path() -> Path:
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("HLBA_TEST_DATA", default)) / "forstmann.csv"
    if not path.exists():
        sys.exit(f"There is no {path}. Set HLBA_TEST_DATA to the folder that holds forstmann.csv.")
    return path.resolve()


def typical_trials() -> dict[str, Floats]:
    """The Forstmann trials with typical parameter values, as arguments of `scipy_log_density`."""
    frame = pd.read_csv(forstmann_path())
    correct = (frame.response == frame.stimulus).to_numpy()
    return {
        "t": frame.rt.to_numpy() - TYPICAL["t0"],
        "b": ("b[" + frame.condition + "]").map(TYPICAL).to_numpy(),
        "A": np.array(TYPICAL["A"]),
        "winner": np.where(correct, TYPICAL["v[correct]"], TYPICAL["v[error]"]),
        "loser": np.where(correct, TYPICAL["v[error]"], TYPICAL["v[correct]"]),
    }


def textbook_race(
    t: Floats, b: Floats, A: Floats, winner: Floats, loser: Floats, cdf: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The winner's density and the loser's survivor function, with sv = 1 and `cdf` for Φ."""

    def phi(z: Floats) -> Floats:
        return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)

    near, far = (b - A) / t, b / t
    low, high = near - winner, far - winner
    density = (winner * (cdf(high) - cdf(low)) + phi(low) - phi(high)) / A
    low, high = near - loser, far - loser
    survivor = (high * cdf(high) - low * cdf(low) + phi(high) - phi(low)) * t / A
    return density, survivor


def scipy_log_density(t: Floats, b: Floats, A: Floats, winner: Floats, loser: Floats) -> Floats:
    """The yardstick: the textbook two-choice density with sv = 1, on whole arrays, with no guards."""
    density, survivor = textbook_race(t, b, A, winner, loser, ndtr)
    return np.log(density * survivor)


def cpu_seconds(call: Callable[[], object], repeats: int = 200) -> float:
    """The median CPU time of a call, after one that warms it up."""
    call()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return statistics.median(times)


def scipy_pass_seconds() -> float:
    """The CPU time of one pass of the yardstick over all Forstmann trials.

    It is a mean over seconds, as a fit's time is, since the speed of a shared machine wanders.
    """
    trials = typical_trials()
    return statistics.mean(cpu_seconds(lambda: scipy_log_density(**trials).sum(), 50) for _ in range(30))


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float  # children included
    wall_seconds: float
    peak_megabytes: float  # of the largest process


def run_process(command: Sequence[object], **environment: str) -> Cost:
    """Run a command to its end with single-threaded libraries. Its output shows only if it fails."""
    words = [str(word) for word in command]
    meter = [sys.executable, str(Path(__file__).with_name("meter.py"))]
    done = subprocess.run([*meter, *words], env=os.environ | ONE_THREAD | environment, capture_output=True)
    if done.returncode:
        sys.exit(f"{done.stderr.decode(errors='replace')}This command failed: {' '.join(words)}")
    return Cost(*map(float, done.stdout.split()))


def fit_command(table: Path, model: dict[str, Any], out: Path, *options: object, **keys: Any) -> list[object]:
    """`hlba fit` under the paper's preset, with these keys. Its study file is written beside `out`."""
    study = out.with_suffix(".yaml")
    keys = {"preset": "paper", "data": {"path": str(table)}, "models": {"model": model}} | keys
    study.write_text(yaml.safe_dump(keys))
    return [sys.executable, "-m", "hlba_hpc", "fit", study, "--model", "model", "--out", out, *options]


def fit_three(out: Path, sampler: str = "smc", seed: int = 1, **environment: str) -> Cost:
    """One whole `hlba fit` process: the Forstmann three-threshold model."""
    command = fit_command(forstmann_path(), THREE, out, "--sampler", sampler, "--seed", seed)
    return run_process(command, **environment)
