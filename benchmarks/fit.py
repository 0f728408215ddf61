"""The cost of a whole `hlba fit` process: the Forstmann three-threshold model, default settings, one core."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import fit_three, scipy_pass_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampler", choices=["smc", "pmwg"], default="smc")
    parser.add_argument("--repeats", type=int, default=10, help="fits with a warm cache")
    options = parser.parse_args()
    print(f"{'cache':6}{'CPU s':>8}{'wall s':>8}{'SciPy passes':>14}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as name:
        # The first fit finds this cache empty, and compiles the kernels into it.
        cache = str(Path(name) / "numba")
        after, warm = scipy_pass_seconds(), []
        for seed in range(1 + options.repeats):
            cost = fit_three(Path(name) / f"{seed}.h5", options.sampler, seed, NUMBA_CACHE_DIR=cache)
            before, after = after, scipy_pass_seconds()
            passes = 2 * cost.cpu_seconds / (before + after)
            warm += [(cost.cpu_seconds, passes)] * (seed > 0)
            print(
                f"{'warm' if seed else 'cold':6}{cost.cpu_seconds:8.2f}{cost.wall_seconds:8.2f}"
                f"{passes:14,.0f}{cost.peak_megabytes:9.0f}",
                flush=True,
            )
    seconds, passes = np.mean(warm, axis=0)
    print(f"The mean warm fit takes {seconds:.1f} CPU s, or {passes:,.0f} passes")


if __name__ == "__main__":
    main()
