"""What the Snakefile calls: finding its plan, and the handlers at the start and end of a run."""

import argparse
import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.narration import Narration
from hlba_hpc.jobs.plan import RECORDS, Plan, load_plan, make_plan, run_lock
from hlba_hpc.jobs.site import Site, enter_site, refuse_unsafe_paths

PLAN_VARIABLE = "HLBA_PLAN"

_held = contextlib.ExitStack()  # until the process ends
_claimed: set[str] = set()  # folders of runs that one of our commands drives, and speaks for


def find_plan(workflow: Any) -> Plan:
    """The plan of `hlba run` or of the Snakemake that submitted this job, or else a new one."""
    if PLAN_VARIABLE in os.environ:
        plan = load_plan(Path(os.environ[PLAN_VARIABLE]))
    else:
        with as_message():
            plan = _plan_from_arguments(workflow)
        os.environ[PLAN_VARIABLE] = str(plan.path)
    if plan.site:
        from hlba_hpc.jobs.slurm.executor import install

        install(plan)
        os.environ["SLURM_KILL_BAD_EXIT"] = "1"  # or the other ranks would wait for one that was killed
        if plan.site.slurm_conf:
            os.environ["SLURM_CONF"] = plan.site.slurm_conf
    return plan


def group_of(workflow: Any, plan: Plan, fit: str) -> str | None:
    """A fit's pack, as a Snakemake group. Jobs that share no file are joined only by --group-components.

    That is set here, while the jobs are made, since Snakemake replaces the setting after reading the rules.
    """
    if pack := plan.pack_of.get(fit):
        settings = workflow.group_settings
        settings.group_components = {**settings.group_components, pack: len(plan.packs[pack].fits)}
    return pack


def site_of(profile: Path | None, executor: str | None = None) -> Site | None:
    """The cluster that this profile submits to, if it does."""
    if profile and not executor and (profile / "config.yaml").exists():
        executor = (yaml.safe_load((profile / "config.yaml").read_bytes()) or {}).get("executor")
    return enter_site(profile) if executor == "slurm" else None


def claim(plan: Plan) -> None:
    """For a command that runs Snakemake in its own process, and says for itself how the run ended."""
    _lock(plan)
    _claimed.add(plan.out)


def _lock(plan: Plan) -> None:
    """Snakemake's own lock outlives a killed run, so the profile and `hlba run` switch it off for this."""
    _held.enter_context(run_lock(Path(plan.out)))


def start(plan: Plan) -> None:
    from snakemake.logging import logger

    logger.addFilter(Narration())
    if plan.out not in _claimed:
        with as_message():
            _lock(plan)
    if plan.site:  # Snakemake cancels its jobs on Ctrl-C, but on SIGTERM it would leave them running
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    for verdict in Path(plan.out, RECORDS).glob("verdict-*"):
        if verdict.name != plan.verdict.name:
            verdict.unlink()


def end(plan: Plan, is_well: bool) -> None:
    if plan.out not in _claimed:
        from hlba_hpc.jobs.run_summary import conclude

        conclude(plan, is_well)


@dataclass(frozen=True)
class Invocation:
    """What Snakemake's command line asked for."""

    site: Site | None
    config: dict[str, str]
    files: list[Path]
    linting: bool


def invocation_of(workflow: Any) -> Invocation:
    from snakemake.cli import get_profile_dir

    # Snakemake doesn't tell a Snakefile its profile, nor, until the rules are read, its executor.
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--profile", default=os.environ.get("SNAKEMAKE_PROFILE"))
    parser.add_argument("--executor", "-e")
    parser.add_argument("--lint", nargs="?", const=True)
    options = parser.parse_known_args()[0]
    found = options.profile and get_profile_dir(options.profile)
    site = site_of(found[0].resolve() if found else None, options.executor)

    # The raw text, since Snakemake would read out=1.10 as a number.
    entries = workflow.config_settings.config_args or ()
    files = [Path(file) for file in workflow.configfiles]
    if site:
        refuse_unsafe_paths(Path.cwd(), workflow.main_snakefile, *entries)
    return Invocation(site, dict(entry.split("=", 1) for entry in entries), files, bool(options.lint))


def _plan_from_arguments(workflow: Any) -> Plan:
    asked = invocation_of(workflow)
    given = dict(asked.config)
    out = Path(given.pop("out", "results"))
    study, *others = asked.files or [bundle.EXAMPLE / "study.yaml" if asked.linting else Path("study.yaml")]
    if given or others:
        raise InputError(
            "give one --configfile, and only `out` in --config. All else goes in the study file."
        )
    if not study.exists():
        raise InputError("name the study file, as in `snakemake --configfile study.yaml`.")
    if asked.site:
        refuse_unsafe_paths(study.resolve(), out.resolve())
    return make_plan(study, out, workflow.resource_settings.cores or 1, asked.site)


@contextlib.contextmanager
def as_message() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"hlba: {error}", file=sys.stderr)
        sys.exit(2)
