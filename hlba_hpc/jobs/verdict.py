"""What a run prints at its end, stored with a digest of all that it rests on.

The digest is worked out afresh from the files, so a verdict is believed only beside its own whole report.
"""

import contextlib
import json
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.jobs.plan import VERDICT, Plan
from hlba_hpc.results.report.files import ReportFiles
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.hdf5 import examine


def fit_checksums(plan: Plan) -> list[str]:
    """Return the checksum of each of the plan's fits. Raise InputError if one is absent or damaged."""
    return [examine(plan.result(name)).checksum for name in plan.fits]


def save_verdict(plan: Plan, fits: list[str], text: str) -> None:
    """Store the verdict of the report that has just been written from the fits with these checksums."""
    stored = {"text": text, "basis": _basis(plan, fits, text)}
    write_atomically(Path(plan.out, VERDICT), json.dumps(stored).encode())


def stored_verdict(plan: Plan) -> str | None:
    """Return the stored text, whatever it rests on, or None if there is none."""
    return _read(plan)[0]


def has_current_report(plan: Plan) -> bool:
    """Return whether every file of the report is as it was written, from this study and these very fits."""
    text, basis = _read(plan)
    with contextlib.suppress(InputError):
        return text is not None and basis == _basis(plan, fit_checksums(plan), text)
    return False


def _read(plan: Plan) -> tuple[str | None, str]:
    try:
        stored = json.loads(Path(plan.out, VERDICT).read_bytes())
        return str(stored["text"]), str(stored["basis"])
    except (OSError, ValueError, TypeError, KeyError):
        return None, ""


def _basis(plan: Plan, fits: list[str], text: str) -> str:
    return digest(plan.contents, fits, sorted(ReportFiles(Path(plan.out)).outputs.marks().items()), text)
