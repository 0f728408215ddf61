"""How the cost of a default `hlba fit` process grows with subjects and trials."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hlba_hpc
from benchmarks.common import fit_command, fit_three, run_process
from benchmarks.studies import trials_and_entry
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.results.storage.hdf5 import load_result

STUDIES = ["forstmann_three", "lexical_frequency", "reward_theta", "automation_advice"]
WAYS = ["trials", "new-subjects", "copied-subjects"]
TIMES = 10


def enlarged(frame: pd.DataFrame, way: str, fit: Path) -> pd.DataFrame:
    """New subjects come from the fitted group. Copies' times differ by up to 1%, since ties cost nothing.

    Copied subjects keep a real study's misfit. But they are too alike, so Σ becomes nearly singular.
    """
    if way == "new-subjects":
        return hlba_hpc.simulate(hlba_hpc.load(fit), subjects=TIMES * frame["subject"].nunique(), seed=1)
    copies = pd.concat([frame.assign(copy=k) for k in range(TIMES)], ignore_index=True)
    copies["rt"] *= 1 + 0.01 * np.random.default_rng(1).random(len(copies))
    if way == "copied-subjects":
        copies["subject"] = copies["subject"].astype(str) + "-" + copies["copy"].astype(str)
    return copies


def measure(out: Path, frame: pd.DataFrame, entry: dict[str, Any], rounds: int, **keys: Any) -> float:
    """The mean CPU seconds of so many replicates, each of which is described."""
    table, seconds = out.with_suffix(".csv"), []
    frame.to_csv(table, index=False)
    data = entry["data"] | {"path": str(table)}
    for k in range(rounds):
        cost = run_process(fit_command(table, entry["model"], out, "--seed", k + 1, data=data, **keys))
        outcome = load_result(out).outcome
        reasons = pool([outcome.evidence]).reasons + outcome.faults
        values = " and ".join(
            f"{e.value:.2f} ± {e.se:.2f}" for e in map(outcome.evidence.get, ("smc", "reverse"))
        )
        phases = ", ".join(f"{phase} {spent:.0f}" for phase, spent in outcome.seconds.items())
        verdict = "NOT reliable: " + " ".join(reasons) if reasons else "reliable"
        print(
            f"    {cost.cpu_seconds:.1f} CPU s, {cost.peak_megabytes:.0f} MB; {values}, {verdict} ({phases})"
        )
        seconds.append(cost.cpu_seconds)
    return float(np.mean(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--studies", nargs="*", default=STUDIES, help="real ones, or subjects x trials x parameters"
    )
    parser.add_argument("--ways", nargs="*", choices=WAYS, default=WAYS, help="of enlarging a real study")
    parser.add_argument("--rounds", type=int, default=3, help="replicates of a real study as it is")
    parser.add_argument("--precision", type=float, help="of a lone replicate, in place of the default")
    options = parser.parse_args()
    keys = {"precision": options.precision, "replicates": 1} if options.precision else {}
    with tempfile.TemporaryDirectory() as name:
        fit, larger = Path(name) / "fit.h5", Path(name) / "larger.h5"
        fit_three(Path(name) / "warm-up.h5")
        for study in options.studies:
            print(study, flush=True)
            is_real, (frame, entry) = not study[0].isdigit(), trials_and_entry(study)
            plain = measure(fit, frame, entry, options.rounds if is_real else 1, **keys)
            for way in options.ways if is_real else ():
                seconds = measure(larger, enlarged(frame, way, fit), entry, 1, **keys)
                print(f"  {TIMES} times the {way}: {seconds / plain:.1f} times the CPU", flush=True)


if __name__ == "__main__":
    main()
