"""Keeping the fits that a change of preset replaces, in DIR/earlier/PRESET, and bringing them back."""

import shutil
import sys
from collections.abc import Collection, Mapping
from pathlib import Path

from hlba_hpc.jobs.plan import run_lock
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.hdf5 import is_damaged, stored_fingerprint, stored_preset
from hlba_hpc.results.storage.ownership import refuse_unless_fit
from hlba_hpc.wording import counted


def change_preset(out: Path, preset: str, wanted: Mapping[str, Collection[str]]) -> None:
    """Set aside the fits of another preset, and put back any of this one that are still wanted.

    `wanted` has the acceptable fingerprints for each MODEL/SAMPLER-K. Nothing is deleted here.
    """
    earlier = out / "earlier"
    files = {Path("fits", f"{name}.h5"): accepted for name, accepted in wanted.items()}
    stale = [file for file in files if stored_fingerprint(out / file) not in files[file]]
    others = {file: found for file in stale if (found := stored_preset(out / file)) and found != preset}
    replaceable = [file for file in stale if not is_damaged(out / file)]
    kept = [file for file in replaceable if stored_fingerprint(earlier / preset / file) in files[file]]
    if not others and not kept:
        return
    with run_lock(out):
        for file, other in others.items():
            _copy_atomically(out / file, earlier / other / file)
        for file in kept:
            _copy_atomically(earlier / preset / file, out / file)
    if kept:
        print(f"Took back {counted(len(kept), 'fit')} from {earlier / preset}.", file=sys.stderr)
    if again := [other for file, other in others.items() if file not in kept]:
        print(_reason_for_refitting(len(again), preset, earlier / again[0]), file=sys.stderr)


def _copy_atomically(source: Path, target: Path) -> None:
    refuse_unless_fit(target)
    write_atomically(target, source.read_bytes())
    shutil.copystat(source, target)


def _reason_for_refitting(count: int, preset: str, folder: Path) -> str:
    fits = counted(count, "stored fit")
    if preset == "paper":
        return (
            f"The study now says `preset: paper`, so {fits} must be made again. The old ones are in {folder}."
        )
    return (
        f"{fits} had the model of `preset: paper`, which was once the default. This study takes today's "
        "defaults, whose priors don't depend on a formula's coding, and whose likelihood allows for guesses "
        f"and trimming. So it is fitted again. The old fits are kept in {folder}. To go back to them with no "
        "refit, add the line `preset: paper` to the study."
    )
