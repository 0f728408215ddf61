"""A recovery study from Python."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from hlba_hpc.errors import InputError, SamplingError
from hlba_hpc.jobs.plan import HLBA

PathLike = str | os.PathLike[str]


def recover(
    study: PathLike,
    out: PathLike,
    *,
    results: PathLike | None = None,
    datasets: int | None = None,
    subjects: int | None = None,
    trials: int | None = None,
    cores: int | None = None,
    profile: str | None = None,
) -> dict[str, Any]:
    """Run `hlba recover` on a study file, and return what recovery.json holds. `results` is its --from."""
    options = {"out": out, "from": results, "datasets": datasets, "subjects": subjects, "trials": trials}
    options |= {"cores": cores, "profile": profile}
    flags = [f"--{name}={value}" for name, value in options.items() if value is not None]
    # Snakemake takes over its process's folder, signals and output.
    done = subprocess.run([*HLBA, "recover", *flags, "--", study], capture_output=True, text=True)
    if done.returncode:
        error = InputError if done.returncode == 2 else SamplingError
        raise error(done.stderr.strip().removeprefix("hlba: "))
    return dict(json.loads(Path(out, "recovery.json").read_bytes()))
