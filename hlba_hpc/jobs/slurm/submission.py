"""One attempt at a Snakemake job, or at a group of them, on its way through the queue."""

import contextlib
import math
import shlex
import time
import uuid
from pathlib import Path
from typing import Any

from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.shared_jobs import needs_of_shared_job
from hlba_hpc.jobs.slurm.commands import Limits
from hlba_hpc.results.storage.checkpoint import Checkpoint

# The shell outlives SIGTERM, since SLURM kills all that is left of a job as soon as its script ends.
SCRIPT = """\
export SLURM_EXPORT_ENV=ALL SLURM_KILL_BAD_EXIT=1
unset SRUN_EXPORT_ENV
trap : TERM
(
set -euo pipefail
cd {folder}
{command}
)
status=$?
echo $status >{record}
exit $status
"""


TIME_LIMIT_SIGNAL = "--signal=USR1@60"  # It asks for a checkpoint, shortly before the time limit.


class Resources(dict[str, Any]):
    """A job's resources, which the plugin reads both as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Submission:
    """Stands in for Snakemake's job, so that the plugin submits our own resources and script."""

    def __init__(self, job: Any, plan: Plan, folder: Path) -> None:
        self.job, self._plan = job, plan
        self.members = list(job) if job.is_group() else [job]
        self.is_builtin = (
            job.groupid in plan.shared_jobs if job.is_group() else bool(job.resources.get("hlba"))
        )
        self.fits = {m.wildcards.fit: m for m in self.members if self.is_builtin and m.rule.name == "fit"}
        # The plan alone says how to make these fits, so the rule's own command isn't needed.
        self.is_resizable = bool(self.fits) and all(plan.fits[name].fingerprint for name in self.fits)
        self.script = folder / f"{uuid.uuid4().hex}.sh"
        self.resources = Resources()
        self.id = ""  # This is SLURM's id, while it has the job.
        self.submitted = time.time()
        self.missing_since = math.inf
        self.at_time_limit = False
        self.obstacle = ""  # It says why the job may never start.
        self.obstacle_since = 0.0
        self._work_at_start: list[int] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.job, name)

    def names_left(self) -> list[str]:
        """Return the names of the job's unfinished fits, or its rule's name if it has no fits."""
        return [fit for fit in self.fits if not self._plan.is_finished(fit)] if self.fits else [self.job.name]

    def jobs_left(self) -> list[Any]:
        """Return Snakemake's jobs for what is left to do."""
        return [self.fits[name] for name in self.names_left()] if self.fits else self.members

    def prepare(self, through_snakemake: str, limits: Limits) -> None:
        """Work out the request, and write the script. Only a user's rule needs a Snakemake in its job."""
        job = self.members[0] if self.is_builtin else self.job
        self.resources = wanted = Resources(job.resources.items())
        if not self.is_builtin:
            command, folder = through_snakemake, self.job.dag.workflow.workdir_init
        elif self.job.is_group() or (self.is_resizable and self.cores > (limits.cores or math.inf)):
            command, folder = self._request_shared_job(limits.cores), self._plan.out
        else:
            command, folder = self.job.shellcmd, self._plan.out
        if limits.minutes and isinstance(wanted.get("runtime"), int | float):
            self.at_time_limit = wanted["runtime"] >= limits.minutes
            wanted["runtime"] = min(wanted["runtime"], limits.minutes)
        if self.is_builtin and wanted["runtime"] <= 2:  # The signal could come before the ranks listen.
            wanted["slurm_extra"] = wanted["slurm_extra"].replace(TIME_LIMIT_SIGNAL, "")
        if limits.node_mb and self.is_builtin:
            room = max(1, limits.node_mb // wanted["cpus_per_task"])
            wanted["mem_mb_per_cpu"] = min(wanted["mem_mb_per_cpu"], room)
        self.script = self.script.with_stem(uuid.uuid4().hex)
        places = {"folder": shlex.quote(str(folder)), "record": shlex.quote(str(self._exit_file))}
        self.script.write_text(SCRIPT.format(command=command, **places))
        self.submitted, self.missing_since, self._work_at_start = time.time(), math.inf, self._stored_work()

    def _request_shared_job(self, most_cores: int | None) -> str:
        """Size the request for the fits that are left, within `most_cores`, and return their command."""
        names = self.names_left() or list(self.fits)
        fits = [self._plan.fits[name].needs.within(most_cores) for name in names]
        widest = self._plan.shared_jobs[self.job.groupid].width if self.job.is_group() else 1
        width = min(widest, len(names), most_cores or widest)
        needs = needs_of_shared_job(fits, width).on_attempt(self.job.attempt)
        self.resources.update(
            runtime=needs.minutes, mem_mb_per_cpu=needs.memory_mb, tasks=needs.ranks, cpus_per_task=width
        )
        if needs.ranks == 1:
            self.resources.update(mpi="", slurm_extra="")
        return self._plan.shared_job_command(names, width, needs.ranks)

    @property
    def cores(self) -> int:
        return int(self.resources["tasks"] * self.resources["cpus_per_task"])

    def exit_state(self) -> str | None:
        """Return COMPLETED or FAILED, by the exit status that the script left, if it left one."""
        with contextlib.suppress(OSError, ValueError):
            return "FAILED" if int(self._exit_file.read_text()) else "COMPLETED"
        return None

    def has_stored_new_work(self) -> bool:
        return self._stored_work() != self._work_at_start

    @property
    def _exit_file(self) -> Path:
        return self.script.with_suffix(".status")

    def _stored_work(self) -> list[int]:
        """Return a number for each fit that changes whenever it stores a checkpoint or its result."""
        outputs = [self._plan.result(name) for name in self.fits]
        return [hash((output.exists(), Checkpoint(output).last_saved())) for output in outputs]
