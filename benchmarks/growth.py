"""How the cost of a default `hlba fit` process grows with subjects and trials."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import fit_command, fit_three, forstmann_path, run_process
from benchmarks.simulated import simulated
from benchmarks.studies import entries
from hlba_hpc.evidence.pooling import pool
from hlba_hpc.storage.hdf5 import load_result

STUDIES = ["forstmann_three", "lexical_frequency", "reward_theta", "automation_advice"]
TIMES = 10


def multiplied(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Copies of each subject, or of each trial. Their times differ by up to 1%, since ties cost nothing."""
    copies = pd.concat([frame.assign(copy=k) for k in range(TIMES)], ignore_index=True)
    copies["rt"] *= 1 + 0.01 * np.random.default_rng(1).random(len(copies))
    if what == "subjects":
        copies["subject"] = copies["subject"].astype(str) + "-" + copies["copy"].astype(str)
    return copies


def measure(folder: Path, frame: pd.DataFrame, entry: dict[str, Any], **keys: Any) -> tuple[float, str]:
    table, out = folder / "trials.csv", folder / "fit.h5"
    frame.to_csv(table, index=False)
    data = entry.get("data", {}) | {"path": str(table)}
    cost = run_process(fit_command(table, entry["model"], out, data=data, **keys))
    outcome = load_result(out).outcome
    reasons = pool([outcome.evidence]).reasons + outcome.faults
    values = " and ".join(
        f"{e.value:.2f} ± {e.se:.2f}" for e in map(outcome.evidence.get, ("smc", "reverse"))
    )
    phases = ", ".join(f"{phase} {seconds:.0f}" for phase, seconds in outcome.seconds.items())
    verdict = "NOT reliable: " + " ".join(reasons) if reasons else "reliable"
    return cost.cpu_seconds, f"{cost.peak_megabytes:.0f} MB; {values}, {verdict}\n    ({phases})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--studies", nargs="*", default=STUDIES, help="real ones, or subjects x trials x parameters"
    )
    parser.add_argument("--precision", type=float, help="of a lone replicate, in place of the default")
    options = parser.parse_args()
    keys = {"precision": options.precision, "replicates": 1} if options.precision else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fit_three(folder / "warm-up.h5")
        for study in options.studies:
            if is_simulated := study[0].isdigit():
                frame, model = simulated(*map(int, study.split("x")))
                entry = {"model": model}
            else:
                entry = entries()[study]
                frame = pd.read_csv(forstmann_path().with_name(entry["data"]["path"]))
            plain, rest = measure(folder, frame, entry, **keys)
            print(f"{study}: {plain:.1f} CPU s, {rest}", flush=True)
            for what in () if is_simulated else ("subjects", "trials"):
                seconds, rest = measure(folder, multiplied(frame, what), entry, **keys)
                print(f"  {TIMES} times the {what}: {seconds / plain:.1f} times the CPU, {rest}", flush=True)


if __name__ == "__main__":
    main()
