"""Writing a new study folder, for `hlba init`."""

import os
from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.results.storage.atomic import write_atomically

SNAKEFILE = b'''"""hlba's workflow, for `snakemake --profile slurm --configfile study.yaml`.

It is read from the installed package, so it always matches that. Rules of your own can go below.
"""

from hlba_hpc.jobs.bundle import SNAKEFILE


include: SNAKEFILE


rule study:
    input:
        rules.all.input,
'''


def write_study_folder(folder: Path, data: Path | None) -> list[str]:
    """Write the example, or a draft for `data`, and return the files' names. Nothing is overwritten."""
    if data is None:
        files = {name: (bundle.EXAMPLE / name).read_bytes() for name in ("study.yaml", "trials.csv")}
    else:
        from hlba_hpc.inputs.drafting.draft import draft_study

        files = {"study.yaml": draft_study(data, folder).encode()}
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: this exists already. Choose another folder, or move it away.")
    files["Snakefile"] = SNAKEFILE
    files |= {f"slurm/{path.name}": path.read_bytes() for path in sorted(bundle.PROFILE.glob("*.*"))}
    written = [name for name in files if not os.path.lexists(folder / name)]
    for name in written:
        write_atomically(folder / name, files[name])
    return written
