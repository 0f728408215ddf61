"""`hlba simulate`: data in a study's design, from a fit or from stated group values."""

import sys
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.results.analysis.spreadsheet import file_text
from hlba_hpc.results.simulation.datasets import simulate_study
from hlba_hpc.results.simulation.files import checked_outputs, truth_file
from hlba_hpc.results.simulation.template import template_from_file
from hlba_hpc.results.storage.hdf5 import load_result
from hlba_hpc.wording import counted, listing


def main(
    study_file: Path, model: str, out: Path, fit_file: Path | None, **sizes_and_seed: int | None
) -> None:
    if out.suffix.lower() != ".csv":
        raise InputError(f"{out}: the simulated data are CSV. Give --out a name that ends with .csv.")
    outputs, truth = checked_outputs(out), truth_file(out)
    fit = None if fit_file is None else load_result(fit_file)
    template = template_from_file(study_file, ("1",) if fit is None else fit.design.trials.subjects)
    spec = template.study.spec
    simulated = simulate_study(template, model, fit, **sizes_and_seed)

    text = file_text(simulated.table, decimal=spec.data.decimal or ".")
    # Excel needs the byte order mark for accents, and the study's reader puts it above `data.encoding`.
    content = text.encode("utf-8-sig" if spec.data.encoding or not text.isascii() else "ascii")
    outputs.write({out.name: content, truth.name: file_text(simulated.truth, separator="\t").encode()})
    for note in simulated.notes:
        print(note, file=sys.stderr)
    if left_out := [name for name in template.table if name not in simulated.table]:
        remedy = "To keep a column of the design, list it in `data.extra_columns`."
        print(f"Left out, as the study doesn't need them: {listing(left_out)}. {remedy}", file=sys.stderr)
    trials = counted(len(simulated.table), "trial")
    subjects = counted(simulated.truth["subject"].nunique(), "subject")
    print(f"Wrote {trials} of {subjects} to {out}, and their parameters to {truth}.")
