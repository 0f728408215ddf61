"""`python -m hlba_hpc.jobs.run_shared_job PLAN WIDTH RANKS FIT...` runs several fits in one job.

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

_cached_study = cache(load_study)


def run_shared_job(plan: Plan, names: Sequence[str], width: int, ranks: int) -> bool:
    """Run the fits, `width` at a time, and return whether all finished.

    After SIGTERM, the running fits save their work and no more start.
    """
    fits = {name: plan.fits[name] for name in names if not plan.is_finished(name)}
    plan = replace(plan, fits={n: replace(fit, needs=fit.needs.within(ranks)) for n, fit in fits.items()})
    waiting = sorted(fits, key=lambda name: plan.fits[name].needs.seconds)
    if ranks == 1:
        with contextlib.suppress(InputError):  # Each fit will meet the error again, and log it.
            models = [_cached_study(fit.study).spec.models.get(fit.model) for fit in fits.values()]
            load_kernels(World(), *{model.family_name: model.family for model in models if model}.values())
    requests, running, succeeded = Requests(), dict[BaseProcess, str](), True
    requests.listen(signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
    while running or waiting:
        if requests.take() == STOP and waiting:
            waiting, succeeded = [], False
        while waiting and len(running) < width:
            name = waiting.pop()
            process = multiprocessing.get_context("fork").Process(target=_fit_in_child, args=(plan, name))
            process.start()
            running[process] = name
        wait([each.sentinel for each in running], timeout=None if running else 0)
        for ended in [each for each in running if not each.is_alive()]:
            name, status = running.pop(ended), ended.exitcode or 0
            succeeded &= status == 0
            if status < 0:
                with plan.log(name).open("a") as log:
                    print(f"hlba: the fit was ended by {signal.Signals(-status).name}", file=log)
    return succeeded


def _fit_in_child(plan: Plan, name: str) -> None:
    """Run one fit in this forked process, with its output in its own log."""
    fit, requests = plan.fits[name], Requests()
    plan.log(name).parent.mkdir(parents=True, exist_ok=True)
    with plan.log(name).open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    if fit.needs.ranks > 1:
        os.execvp("bash", ["bash", "-c", f"exec {plan.fit_command(name)} </dev/null"])
    requests.listen(signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
    try:
        from hlba_hpc.jobs.fit import as_planned, fit_to_file

        task = _cached_study(fit.study).task(fit.model, fit.sampler, fit.replicate)
        fit_to_file(World(), lambda: as_planned(task, fit.fingerprint), plan.result(name), requests)
    except (InputError, SamplingError) as error:
        sys.exit(f"hlba: {error}")


if __name__ == "__main__":
    path, width, ranks, *names = sys.argv[1:]
    sys.exit(0 if run_shared_job(load_plan(Path(path)), names, int(width), int(ranks)) else 1)
