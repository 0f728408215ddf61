"""`hlba init`: a study folder that runs as it is."""

import argparse
import shlex
from pathlib import Path

from hlba_hpc.inputs.schema.data_spec import open_questions
from hlba_hpc.inputs.schema.safe_yaml import read_yaml
from hlba_hpc.jobs.scaffold import write_study_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder to write in")
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FILE",
        help="draft the study from your table, zip, folder or quoted glob",
    )


def main(options: argparse.Namespace) -> None:
    written = write_study_folder(options.folder, options.data)
    here = options.folder.resolve() == Path.cwd()
    print(f"Wrote {', '.join(written)} in {'this folder' if here else options.folder}.")
    given, source = read_yaml(options.folder / "study.yaml")
    questions = list(open_questions(given))
    for key, question in questions:
        print(f"\n{source.error(key, question)}")
    if questions:
        print("\nstudy.yaml is a draft: answer each TO DO in it, and state your models. Then:")
    else:
        print("study.yaml is a draft: read it, and state your models. Then:" if options.data else "Next:")
    if not here:
        print(f"  cd {shlex.quote(str(options.folder))}")
    print("  hlba check study.yaml\n  hlba run study.yaml --out results")
