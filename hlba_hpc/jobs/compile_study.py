"""`python -m hlba_hpc.jobs.compile_study STUDY` compiles the kernels of the study's families."""

import sys
from pathlib import Path

from hlba_hpc.inputs.study.study import read_spec
from hlba_hpc.jobs.kernels import load_kernels
from hlba_hpc.parallel.world import World

if __name__ == "__main__":
    models = read_spec(Path(sys.argv[1]))[0].models.values()
    load_kernels(World(), *{model.family_name: model.family for model in models}.values())
