"""How the cost of a default `hlba fit` process grows with subjects, trials and parameters."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.common import fit_command, fit_three, run_process
from benchmarks.simulated import simulated
from hlba_hpc.evidence.pooling import pool
from hlba_hpc.storage.hdf5 import load_result

SERIES = {  # subjects, trials of each, parameters
    "subjects": [(19, 1000, 7), (60, 1000, 7), (190, 1000, 7)],
    "trials": [(19, 100, 7), (19, 1000, 7), (19, 10_000, 7)],
    "parameters": [(19, 1000, 10), (19, 1000, 20)],
    "large": [(300, 300, 12), (110, 1350, 30)],
}
LARGE = {"precision": 0.7, "replicates": 1}


def measure(folder: Path, size: tuple[int, int, int], keys: dict[str, float]) -> tuple[float, str]:
    frame, model = simulated(*size)
    frame.to_csv(folder / "trials.csv", index=False)
    cost = run_process(fit_command(folder / "trials.csv", model, folder / "fit.h5", **keys))
    outcome = load_result(folder / "fit.h5").outcome
    evidence = outcome.evidence
    reasons = pool([evidence]).reasons + outcome.faults
    verdict = "no: " + " ".join(reasons) if reasons else "yes"
    values = "".join(f"{evidence[name].value:12.2f} ± {evidence[name].se:.2f}" for name in ("smc", "reverse"))
    return (
        cost.cpu_seconds,
        f"{cost.peak_megabytes:9.0f}{values}  {verdict}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", nargs="+", choices=SERIES, default=["subjects", "trials", "parameters"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        fit_three(Path(name) / "warm-up.h5")
        print("subjects  trials parameters   CPU s  × row above  peak MB", end="")
        print(f"{'forward':>19}{'reverse':>19}  reliable")
        for series in options.series:
            above = None
            for size in SERIES[series]:
                seconds, rest = measure(Path(name), size, LARGE if series == "large" else {})
                ratio = f"{seconds / above:.2f}" if above else ""
                print(f"{size[0]:8}{size[1]:8}{size[2]:11}{seconds:8.1f}{ratio:>13}{rest}", flush=True)
                above = seconds


if __name__ == "__main__":
    main()
