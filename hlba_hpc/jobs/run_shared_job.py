"""The program of a job that holds several fits: `python -m hlba_hpc.jobs.run_shared_job PLAN WIDTH RANKS FIT...`.

Each fit is a process of its own, so nothing that ends one harms the others. Those of one rank are forked
from this one, which has read the study and loaded the kernels for them all.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from hlba_hpc.errors import InputError, SamplingError
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.kernels import load_kernels
from hlba_hpc.jobs.plan import Plan, load_plan
from hlba_hpc.jobs.signals import STOP, Requests
from hlba_hpc.parallel.world import World

_study = cache(load_study)


def run_pack(plan: Plan, names: Sequence[str], width: int, ranks: int) -> bool:
    """Whether all of them finished. After SIGTERM, the running fits save their work and no more start."""
    plan = replace(
        plan, fits={n: replace(plan.fits[n], needs=plan.fits[n].needs.within(ranks)) for n in names}
    )
    waiting = [name for name in names if not plan.is_finished(name)]
    waiting.sort(key=lambda name: plan.fits[name].needs.seconds)
    if ranks == 1:
        with contextlib.suppress(InputError):  # each fit will meet it again, and log it
            models = [_study(plan.study_of(name)).spec.models.get(plan.fits[name].model) for name in waiting]
            load_kernels(World(), *{model.family_name: model.family for model in models if model}.values())
    requests, running, is_well = Requests(), dict[BaseProcess, str](), True
    requests.listen(signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
    while running or waiting:
        if requests.take() == STOP and waiting:
            waiting, is_well = [], False
        while waiting and len(running) < width:
            name = waiting.pop()
            process = multiprocessing.get_context("fork").Process(target=_fit, args=(plan, name))
            process.start()
            running[process] = name
        wait([each.sentinel for each in running], timeout=None if running else 0)
        for ended in [each for each in running if not each.is_alive()]:
            name, status = running.pop(ended), ended.exitcode or 0
            is_well &= status == 0
            if status < 0:
                with plan.log(name).open("a") as log:
                    print(f"hlba: the fit was ended by {signal.Signals(-status).name}", file=log)
    return is_well


def _fit(plan: Plan, name: str) -> None:
    fit, requests = plan.fits[name], Requests()
    plan.log(name).parent.mkdir(parents=True, exist_ok=True)
    with plan.log(name).open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    if fit.needs.ranks > 1:
        os.execvp("bash", ["bash", "-c", f"exec {plan.fit_command(name)} </dev/null"])
    requests.listen(signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
    try:
        from hlba_hpc.jobs.fit_to_file import fit_to_file

        study = _study(plan.study_of(name))
        fit_to_file(
            World(), lambda: study.task(fit.model, fit.sampler, fit.replicate), plan.result(name), requests
        )
    except (InputError, SamplingError) as error:
        sys.exit(f"hlba: {error}")


if __name__ == "__main__":
    path, width, ranks, *names = sys.argv[1:]
    sys.exit(0 if run_pack(load_plan(Path(path)), names, int(width), int(ranks)) else 1)
