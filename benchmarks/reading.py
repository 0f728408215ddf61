"""Time and peak memory of `hlba check` on a large CSV file, beside pandas reading the same file.

    python benchmarks/reading.py [--trials 5000000]

Every response time is different, which is the dearest case for the reader.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

LIMIT_MB = 2000
SUBJECTS = 500
STUDY = """\
data: {path: trials.csv, rt_range: [0.15, 5], exclude: {block: [0]}}
models:
  threshold: {b: ~ 0 + condition}
  drift: {v: ~ 0 + condition:match}
"""


def write_trials(path: Path, trials: int) -> None:
    rng = np.random.default_rng(1)
    size = trials // SUBJECTS
    conditions, sides = ("accuracy", "neutral", "speed"), ("left", "right")
    with path.open("w") as file:
        file.write("subject,block,trial,condition,stimulus,response,rt\n")
        for subject in range(SUBJECTS):
            stimuli = rng.integers(2, size=size)
            responses = stimuli ^ (rng.random(size) < 0.15)
            times = 0.25 + rng.lognormal(-1.2, 0.5, size)
            file.writelines(
                f"s{subject},{i // 100},{i},{conditions[i % 3]},{sides[stimulus]},{sides[response]},{rt}\n"
                for i, (stimulus, response, rt) in enumerate(zip(stimuli, responses, times, strict=True))
            )


def measure(folder: str, *arguments: str) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of one Python process."""
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"python {' '.join(arguments)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5_000_000)
    trials = parser.parse_args().trials
    with tempfile.TemporaryDirectory() as folder:
        write_trials(Path(folder, "trials.csv"), trials)
        Path(folder, "study.yaml").write_text(STUDY)
        print(f"{trials:,} trials, {Path(folder, 'trials.csv').stat().st_size / 1e6:.0f} MB of CSV")
        seconds, megabytes = measure(folder, "-m", "hlba_hpc", "check", "study.yaml", "--json")
        plain_seconds, plain_megabytes = measure(folder, "-c", "import pandas; pandas.read_csv('trials.csv')")
    print(f"hlba check       {seconds:5.1f} CPU s  {megabytes:5.0f} MB")
    print(f"pandas.read_csv  {plain_seconds:5.1f} CPU s  {plain_megabytes:5.0f} MB")
    print(f"ratio            {seconds / plain_seconds:5.1f}        {megabytes / plain_megabytes:5.1f}")
    if megabytes > LIMIT_MB:
        sys.exit(f"over the limit of {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
