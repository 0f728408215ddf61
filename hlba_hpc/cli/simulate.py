"""`hlba simulate`: data in a study's design, from a fit or from stated group values."""

import contextlib
import sys
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.study_spec import StudySpec
from hlba_hpc.inputs.tables.sources import data_files
from hlba_hpc.results.analysis.spreadsheet import file_text
from hlba_hpc.results.simulation.datasets import simulate_study
from hlba_hpc.results.simulation.template import template_from_file
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.results.storage.hdf5 import load_result
from hlba_hpc.wording import counted, listing


def main(
    study_file: Path, model: str, out: Path, fit_file: Path | None, **sizes_and_seed: int | None
) -> None:
    if out.suffix.lower() != ".csv":
        raise InputError(f"{out}: the simulated data are CSV. Give --out a name that ends with .csv.")
    truth = out.with_suffix(".truth.tsv")  # A glob of .csv data files must leave it out.
    fit = None if fit_file is None else load_result(fit_file)
    template = template_from_file(study_file, ("1",) if fit is None else fit.design.trials.subjects)
    spec = template.study.spec
    if out.exists() and not _is_simulated(out, truth) and _is_input_of_study(out, spec, study_file.parent):
        raise InputError(f"{out}: the study reads this file, so it isn't overwritten. Choose another --out.")
    simulated = simulate_study(template, model, fit, **sizes_and_seed)

    text = file_text(simulated.table, decimal=spec.data.decimal or ".")
    # Excel needs the byte order mark for accents, and the study's reader puts it above `data.encoding`.
    write_atomically(out, text.encode("utf-8-sig" if spec.data.encoding or not text.isascii() else "ascii"))
    write_atomically(truth, file_text(simulated.truth, separator="\t").encode())
    for note in simulated.notes:
        print(note, file=sys.stderr)
    if left_out := [name for name in template.table if name not in simulated.table]:
        remedy = "To keep a column of the design, list it in `data.extra_columns`."
        print(f"Left out, as the study doesn't need them: {listing(left_out)}. {remedy}", file=sys.stderr)
    trials = counted(len(simulated.table), "trial")
    subjects = counted(simulated.truth["subject"].nunique(), "subject")
    print(f"Wrote {trials} of {subjects} to {out}, and their parameters to {truth}.")


def _is_simulated(path: Path, truth: Path) -> bool:
    """Return whether `hlba simulate` wrote this file: it writes the parameters after the data."""
    return truth.exists() and truth.stat().st_mtime_ns >= path.stat().st_mtime_ns


def _is_input_of_study(path: Path, spec: StudySpec, folder: Path) -> bool:
    for pattern in filter(None, [spec.data.path, spec.simulate and spec.simulate.design]):
        # With a design table the data need not exist yet. Without its hash, no URL is fetched.
        with contextlib.suppress(InputError):
            files = data_files(spec.data.model_copy(update={"path": pattern, "sha256": None}), folder)
            if any(path.samefile(file) for file in files):
                return True
    return False
