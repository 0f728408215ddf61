"""Real studies with default settings: each one's verdict from `hlba run`, or its cost beside a release's."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.common import forstmann_path, run_process
from benchmarks.simulated import simulated
from hlba_hpc.results.storage.hdf5 import load_result

HLBA = [sys.executable, "-P", "-m", "hlba_hpc"]  # -P leaves the choice of code to PYTHONPATH


def entries() -> dict[str, Any]:
    """Each study's `data` section and its one `model`."""
    return yaml.safe_load(forstmann_path().with_name("studies.yaml").read_text())


def trials_and_entry(name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Of a real study, or a simulated one named as subjects x trials x parameters. `data` has no path."""
    if name[0].isdigit():
        frame, model = simulated(*map(int, name.split("x")))
        return frame, {"data": {}, "model": model}
    entry = entries()[name]
    return pd.read_csv(forstmann_path().with_name(entry["data"].pop("path"))), entry


def write_study(folder: Path, name: str, keys: dict[str, Any]) -> Path:
    entry, path = entries()[name], folder / f"{name}.yaml"
    data = entry["data"] | {"path": str(forstmann_path().with_name(entry["data"]["path"]))}
    path.write_text(yaml.safe_dump({"data": data, "models": {"model": entry["model"]}} | keys))
    return path


def verdict(study: Path, cores: int) -> str:
    out = study.with_suffix("")
    cost = run_process([*HLBA, "run", study, "--out", out, "--cores", cores])
    evidence = json.loads((out / "summary.json").read_text())["models"]["model"]["log_evidence"]
    results = [load_result(path) for path in sorted(out.glob("fits/model/*.h5"))]
    design = results[0].design
    forward, reverse = (sum(evidence[name]) / len(results) for name in ("smc", "reverse"))
    return (
        f"{len(design.trials.subjects)} × {len(design.parameters)}: "
        f"{evidence['estimate']:.2f} ± {evidence['se']:.2f} (forward {forward:.2f}, reverse {reverse:.2f}), "
        f"{'reliable' if evidence['reliable'] else 'NOT reliable'}; {len(results)} replicates and the report "
        f"took {cost.cpu_seconds:.0f} CPU s and {cost.peak_megabytes:.0f} MB. The replicates sampled for "
        + ", ".join(f"{sum(result.outcome.seconds.values()):.0f} s" for result in results)
    )


def costs(study: Path, release: Path, rounds: int) -> str:
    """Of whole `hlba fit` processes. Both sides run at once on one core, since the machine's speed drifts."""
    core = min(os.sched_getaffinity(0))

    def cpu_seconds(replicate: int, side: int) -> float:
        os.sched_setaffinity(0, {core})  # this thread alone, and the process that it starts
        options = ["--replicate", replicate, "--out", study.with_suffix(f".{side}.h5")]
        code = [release, Path(__file__).parents[1]][side]
        return run_process(
            [*HLBA, "fit", study, "--model", "model", *options], PYTHONPATH=str(code)
        ).cpu_seconds

    with ThreadPoolExecutor(2) as threads:
        seconds = np.array([[*threads.map(cpu_seconds, [k + 1] * 2, (0, 1))] for k in range(rounds)])
    (old, new), shares = seconds.mean(axis=0), seconds[:, 1] / seconds[:, 0]
    return (
        f"{new:.1f} CPU s against {old:.1f}, a share of {new / old:.2f}; single rounds have a median of "
        f"{np.median(shares):.2f}, and run from {shares.min():.2f} to {shares.max():.2f}"
    )


def unpack(commit: str, folder: Path) -> Path:
    """That commit's package, with its kernels and ours compiled."""
    archive = subprocess.run(["git", "archive", commit, "hlba_hpc"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    costs(write_study(folder, "forstmann_three", {}), folder, 1)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=entries(), default=list(entries()))
    parser.add_argument("--keys", type=yaml.safe_load, default={}, help="such as '{precision: 0.5}'")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--against", metavar="COMMIT", help="time single replicates beside this commit's")
    parser.add_argument("--rounds", type=int, default=2, help="replicates of each side")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        release = options.against and unpack(options.against, Path(name))
        for each in options.studies:
            study = write_study(Path(name), each, options.keys)
            found = costs(study, release, options.rounds) if release else verdict(study, options.cores)
            print(f"{each}: {found}", flush=True)


if __name__ == "__main__":
    main()
