"""Jobs share the kernels that one process has compiled, so a fit must need no others."""

import subprocess
import sys

from tests.docs.markdown import ROOT

PROGRAM = """
from hlba_hpc.inference.run import sample
from hlba_hpc.inference.warm_up import warm_up
from hlba_hpc.numerics.cache import KernelCache
from tests.truth.default_cases import MODELS, study_of, table_of

light = {"smc": {"particles": 20, "draws": 20, "is2": 50}, "pmwg": {"adaptation": 4, "iterations": 20}}
tasks = [
    study_of(MODELS[name], table_of(name, 30), precision=5, **light).task("m", sampler)
    for name, sampler in [("under_b_between", "smc"), ("shared_effect", "pmwg"), ("no_hierarchy", "smc")]
]
loaded, load = [], KernelCache.load_overload
KernelCache.load_overload = lambda self, *given: loaded.append(self._function) or load(self, *given)
warm_up()
assert "gibbs_step" in loaded
loaded.clear()
for task in tasks:
    sample(task)
print(*loaded)
"""


def test_a_fit_loads_no_kernel_that_the_warm_up_has_not():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout.split()) == (0, []), done.stderr
