"""What the Snakefiles call: finding their plan, and the handlers at the start and end of a run."""

import argparse
import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.plan import VERDICT, Plan, load_plan, run_lock
from hlba_hpc.jobs.planning import plan_study
from hlba_hpc.jobs.run_summary import print_run_summary
from hlba_hpc.jobs.site import Site, refuse_unsafe_paths, site_of

PLAN_VARIABLE = "HLBA_PLAN"

_locks = contextlib.ExitStack()  # They are held until the process ends.
_claimed: set[str] = set()  # These folders' runs were started by `hlba`, and not by plain Snakemake.


@dataclass(frozen=True)
class Invocation:
    """What Snakemake's command line asked for."""

    site: Site | None
    cores: int
    config: dict[str, str]
    files: list[Path]
    linting: bool

    def out_folder(self, default: str) -> Path:
        out = Path(self.config.get("out", default))
        if self.site:
            refuse_unsafe_paths(out.resolve())
        return out


def _plan_asked_study(asked: Invocation) -> Plan:
    """Plan the study that Snakemake's command line names."""
    if asked.config.keys() - {"out"} or asked.files[1:]:
        raise InputError(
            "give one --configfile, and only `out` in --config. All else goes in the study file."
        )
    (study,) = asked.files or [bundle.EXAMPLE / "study.yaml" if asked.linting else Path("study.yaml")]
    if not study.exists():
        raise InputError("name the study file, as in `snakemake --configfile study.yaml`.")
    return plan_study(study, asked.out_folder("results"), asked.cores, asked.site)


def find_plan(workflow: Any, planner: Callable[[Invocation], Plan] = _plan_asked_study) -> Plan:
    """Return the plan of `hlba run` or of the Snakemake that submitted this job, or else make one."""
    if PLAN_VARIABLE not in os.environ:
        with exiting_on_bad_input():
            os.environ[PLAN_VARIABLE] = str(planner(_read_invocation(workflow)).path)
    plan = load_plan(Path(os.environ[PLAN_VARIABLE]))
    if plan.site:
        from hlba_hpc.jobs.slurm.executor import install_executor

        install_executor(plan)
        os.environ["SLURM_KILL_BAD_EXIT"] = "1"  # Otherwise the other ranks would wait for a killed one.
        if plan.site.slurm_conf:
            os.environ["SLURM_CONF"] = plan.site.slurm_conf
    return plan


def snakemake_group(workflow: Any, plan: Plan, fit: str) -> str | None:
    """Return the name of the job that a fit shares, as its Snakemake group.

    Jobs that share no file are joined only by --group-components. That is set here, while the jobs are made,
    since Snakemake replaces the setting after reading the rules.
    """
    if job := plan.shared_job_of_fit.get(fit):
        settings = workflow.group_settings
        settings.group_components = {**settings.group_components, job: len(plan.shared_jobs[job].fits)}
    return job


def forcing_outdated(workflow: Any, plan: Plan, inputs: Any) -> Callable[[Any], Any]:
    """Return a rule's input function, which also tells Snakemake to make the plan's outdated files.

    That is done while the jobs are made, since Snakemake has nowhere to keep it while it reads the rules.
    """

    def listed(wildcards: Any) -> Any:
        workflow.dag.forcefiles.update(plan.outdated)
        return inputs(wildcards) if callable(inputs) else inputs

    return listed


def claim_run(plan: Plan) -> None:
    """Lock the plan's folder for a command that runs Snakemake in its process and prints its own summary."""
    _locks.enter_context(run_lock(Path(plan.out)))
    _claimed.add(plan.out)


def on_start(plan: Plan) -> None:
    """Lock the folder, tidy Snakemake's log, and remove a verdict that no longer holds."""
    from snakemake.logging import logger

    logger.addFilter(_FitNamesInLog())
    if plan.out not in _claimed:
        with exiting_on_bad_input():  # Snakemake's own lock outlives a killed run, so it is switched off.
            _locks.enter_context(run_lock(Path(plan.out)))
    if plan.site:  # Snakemake cancels its jobs on Ctrl-C, but on SIGTERM it would leave them running.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    if plan.outdated:
        Path(plan.out, VERDICT).unlink(missing_ok=True)
    # A copy from another time zone may be dated ahead, and Snakemake fails a job that has such an input.
    for path in (Path(plan.out, VERDICT), *map(plan.result, plan.fits)):
        with contextlib.suppress(OSError):
            if path.stat().st_mtime > time.time():
                os.utime(path)


def on_end(plan: Plan, succeeded: bool) -> None:
    """Print the run's summary, unless the command that claimed the run will."""
    if plan.out not in _claimed:
        print_run_summary(plan, succeeded)


@contextlib.contextmanager
def exiting_on_bad_input() -> Iterator[None]:
    """Turn an InputError into its message and exit status 2, with no traceback."""
    try:
        yield
    except InputError as error:
        print(f"hlba: {error}", file=sys.stderr)
        sys.exit(2)


class _FitNamesInLog(logging.Filter):
    """Makes Snakemake's log name a finished fit in place of its job's number, and drops its idle lines."""

    def __init__(self) -> None:
        super().__init__()
        self._fits: dict[object, str] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        if "jobid" in fields and (fit := dict(fields.get("wildcards") or {}).get("fit")):
            self._fits[fields["jobid"]] = fit
        elif fields.get("event") == "job_finished" and fields.get("job_id") in self._fits:
            record.msg = f"Finished {self._fits[fields['job_id']]}"
        if str(record.msg).startswith("Warning: the following output files of rule report_files "):
            return False  # The rule before it has written them, as it should.
        is_idle = str(record.msg).startswith(("Select jobs to execute", "Execute "))
        return record.levelno != logging.INFO or not is_idle


def _read_invocation(workflow: Any) -> Invocation:
    from snakemake.cli import get_profile_dir

    # Snakemake doesn't tell a Snakefile its profile, nor, until the rules are read, its executor.
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--profile", default=os.environ.get("SNAKEMAKE_PROFILE"))
    parser.add_argument("--executor", "-e")
    parser.add_argument("--lint", nargs="?", const=True)
    options = parser.parse_known_args()[0]
    found = options.profile and get_profile_dir(options.profile)
    site = site_of(found[0].resolve() if found else None, options.executor)

    # These are the raw texts, since Snakemake would read out=1.10 as a number.
    entries = workflow.config_settings.config_args or ()
    files = [Path(file) for file in workflow.configfiles]
    if site:
        refuse_unsafe_paths(Path.cwd(), workflow.main_snakefile, *entries, *map(Path.resolve, files))
    config = dict(entry.split("=", 1) for entry in entries)
    return Invocation(site, workflow.resource_settings.cores or 1, config, files, bool(options.lint))
