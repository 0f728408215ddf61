"""Our default fits against EMC2's, on the Forstmann three-threshold model and one core.

EMC2 takes 8 to 25 CPU minutes, so its measurements are kept in a file and reused. Both sides are counted in
passes of the SciPy yardstick, timed beside each, so that a change in the machine's speed cancels.
"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import arviz
import numpy as np
import pandas as pd

from benchmarks.common import fit_three, forstmann_path, run_process, scipy_pass_seconds
from hlba_hpc.arrays import Floats
from hlba_hpc.inference.evidence.pooling import pool
from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.results.storage.hdf5 import load_result

FORMAT = 1
TARGET_SD = 0.2
DIFFERENCES = """\
EMC2's model differs, so the two log evidences are not comparable. It truncates drifts at zero, samples v
unlogged and B = b − A in place of b, keeps t0 above 0.05 s, floors each trial's density at 1e-10, rounds RTs
to 1/60 s, and sets the Huang–Wand scale to 0.3 in place of 1. Both have 7 correlated parameters per subject.\
"""


def has_emc2() -> bool:
    probe = ["Rscript", "-e", "library(EMC2)"]
    return shutil.which("Rscript") is not None and subprocess.run(probe, capture_output=True).returncode == 0


def measure_emc2(folder: Path) -> dict[str, Any]:
    before = scipy_pass_seconds()
    run_process(["Rscript", Path(__file__).with_suffix(".R"), forstmann_path(), folder / "emc2.csv"])
    measured = pd.read_csv(folder / "emc2.csv").to_dict("records")[0]
    return {"format": FORMAT, **measured, "pass_seconds": (before + scipy_pass_seconds()) / 2}


def kept_or_measured(keep: Path, folder: Path) -> dict[str, Any]:
    if keep.exists() and (kept := json.loads(keep.read_text())).get("format") == FORMAT:
        print(f"Reusing EMC2's measurements in {keep}. Delete that file to measure again.")
        return kept
    if not has_emc2():
        sys.exit("This benchmark needs R with the package EMC2: install.packages('EMC2').")
    keep.parent.mkdir(parents=True, exist_ok=True)
    measured = measure_emc2(folder)
    keep.write_text(json.dumps(measured, indent=1))
    return measured


def our_fits(folder: Path, sampler: str, replicates: int) -> tuple[list[Outcome], float]:
    """Whole `hlba fit` processes, and the mean cost of one in passes."""
    outcomes, passes = [], []
    for seed in range(1, replicates + 1):
        out = folder / f"{sampler}-{seed}.h5"
        passes.append(fit_three(out, sampler, seed).cpu_seconds / scipy_pass_seconds())
        outcomes.append(load_result(out).outcome)
    return outcomes, float(np.mean(passes))


def worst_ess(draws: Floats) -> float:
    """By ArviZ, and like coda's on the draws as they are, so that neither sampler marks its own work."""
    return min(float(arviz.ess(draws[..., d], method="mean")) for d in range(draws.shape[-1]))


def compare_evidence(emc2: dict[str, Any], outcomes: list[Outcome], passes: float) -> None:
    headlines = [pooled for outcome in outcomes if (pooled := pool([outcome.evidence]))]
    values = [pooled.estimate for pooled in headlines]
    sd = max(np.std(values, ddof=1), np.mean([pooled.se for pooled in headlines]))
    needed = math.ceil((sd / TARGET_SD) ** 2)
    seconds = emc2["fit_seconds"] + emc2["bridge_seconds"]
    theirs = seconds / emc2["pass_seconds"]
    print("\nLog evidence")
    print(f"  EMC2 fit and bridge: {emc2['log_evidence']:.2f}, in {theirs:,.0f} passes ({seconds:.0f} CPU s)")
    print(
        f"  hlba SMC: {np.mean(values):.2f}, SD {sd:.2f} over {len(values)} fits of {passes:,.0f} passes each"
    )
    print(
        f"  An SD of {TARGET_SD} takes {needed} of them: {theirs / (needed * passes):.0f}× less CPU than EMC2"
    )


def compare_draws(emc2: dict[str, Any], outcomes: list[Outcome], passes: float) -> None:
    ours = {
        "mean": [worst_ess(outcome.draws.coefficients) for outcome in outcomes],
        "variance": [worst_ess(np.diagonal(outcome.draws.covariance, 0, -2, -1)) for outcome in outcomes],
    }
    theirs = emc2["fit_seconds"] / emc2["pass_seconds"]
    print("\nEffective draws. Our cost includes the evidence estimators, and EMC2's doesn't.")
    for kind, sizes in ours.items():
        ess, peer = np.mean(sizes), emc2[f"{kind}_ess"]
        print(
            f"  worst group {kind}: EMC2 {peer:,.0f} in {theirs:,.0f} passes, hlba PMwG {ess:,.0f} in "
            f"{passes:,.0f}: {ess / passes / (peer / theirs):.0f}× as many per CPU second"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path.home() / ".cache" / "hlba-hpc" / "emc2.json"
    parser.add_argument("--keep", type=Path, default=default, help="the file for EMC2's measurements")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        emc2 = kept_or_measured(options.keep, folder)
        fit_three(folder / "warm-up.h5")  # EMC2's compile time isn't counted either
        smc, pmwg = our_fits(folder, "smc", 6), our_fits(folder, "pmwg", 2)
    print(f"EMC2 {emc2['version']}. One SciPy pass takes {scipy_pass_seconds() * 1e3:.2f} ms now.")
    compare_evidence(emc2, *smc)
    compare_draws(emc2, *pmwg)
    print(f"\n{DIFFERENCES}")


if __name__ == "__main__":
    main()
