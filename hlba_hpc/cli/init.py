"""`hlba init`: a study folder that runs as it is."""

import shlex
from pathlib import Path

from hlba_hpc.inputs.schema.data_spec import open_questions
from hlba_hpc.inputs.schema.safe_yaml import read_yaml
from hlba_hpc.jobs.scaffold import write_study_folder


def main(folder: Path, data: Path | None) -> None:
    written = write_study_folder(folder, data)
    here = folder.resolve() == Path.cwd()
    print(f"Wrote {', '.join(written)} in {'this folder' if here else folder}.")
    given, source = read_yaml(folder / "study.yaml")
    questions = list(open_questions(given))
    for key, question in questions:
        print(f"\n{source.error(key, question)}")
    if questions:
        print("\nstudy.yaml is a draft: answer each TO DO in it, and state your models. Then:")
    else:
        print("study.yaml is a draft: read it, and state your models. Then:" if data else "Next:")
    if not here:
        print(f"  cd {shlex.quote(str(folder))}")
    print("  hlba check study.yaml\n  hlba run study.yaml --out results")
