"""Running `hlba` as a user does, on studies that take about a second to fit."""

import shutil
import subprocess
import time

import numpy as np
import yaml

from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.plan import HLBA
from hlba_hpc.jobs.probe import local_launcher
from hlba_hpc.results.storage.codec import members

TINY = {
    "data": {"path": "trials.csv"},
    "models": {"threshold": {"b": "~ 0 + condition"}},
    "replicates": 1,
    "smc": {"particles": 22, "sweeps": 2, "draws": 44, "is2": 50},
    "pmwg": {"chains": 2, "burn_in": 20, "adaptation": 40, "iterations": 60, "is2": 50},
    "demcmc": {"chains": 8, "burn_in": 30, "iterations": 40, "thin": 2, "is2": 50},
}


def tiny_study(folder, **keys):
    """The bundled example's trials, in a study with these keys changed."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "trials.csv").exists():
        shutil.copy(bundle.EXAMPLE / "trials.csv", folder)
    (folder / "study.yaml").write_text(yaml.safe_dump(TINY | keys, sort_keys=False))
    return folder / "study.yaml"


def few_subjects(folder, count=3):
    """Leave the first subjects' trials in the folder, for a quicker `tiny_study`."""
    header, *rows = (bundle.EXAMPLE / "trials.csv").read_text().splitlines(keepends=True)
    (folder / "trials.csv").write_text("".join([header, *rows[: len(rows) * count // 8]]))
    return folder


def on_ranks(ranks, *command):
    return [*([*local_launcher(), "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]


def fit_command(study, out, *options, ranks=1):
    return on_ranks(ranks, *HLBA, "fit", study, "--model", "threshold", "--out", out, *options)


def run(command, status=0, timeout=900, **options):
    """A hang fails too. `status=None` accepts any but 0."""
    done = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert done.returncode != 0 if status is None else done.returncode == status, done.stdout + done.stderr
    return done


def hlba(*arguments, **options):
    return run([*HLBA, *arguments], **options)


def wait_until(condition, seconds=300, pause=0.01):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(pause)
    return value


def assert_same(ours, theirs, skip=("seconds", "hosts", "study"), place=""):
    """Equal to the last bit, and of the same types, but for the records of where and how long."""
    parts = members(ours)
    if parts is None:
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype, place
        np.testing.assert_array_equal(ours, theirs, err_msg=place, strict=True)
        return
    assert type(ours) is type(theirs), place
    assert list(parts) == list(members(theirs)), place
    for name in parts.keys() - skip:
        assert_same(parts[name], members(theirs)[name], skip, f"{place}/{name}")
