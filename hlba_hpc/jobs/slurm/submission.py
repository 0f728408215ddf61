"""One attempt at a Snakemake job, or at a group of them, on its way through the queue."""

import contextlib
import math
import shlex
import time
import uuid
from pathlib import Path
from typing import Any

from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.shared_jobs import needs_of_pack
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


WARNING = "--signal=USR1@60"  # for a checkpoint, shortly before the time limit


class Resources(dict[str, Any]):
    """The plugin reads these both as keys and as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Ticket:
    """The plugin takes it for the job, and so submits these resources and this script."""

    def __init__(self, job: Any, plan: Plan, folder: Path) -> None:
        self.job, self._plan = job, plan
        self.members = list(job) if job.is_group() else [job]
        self.is_ours = job.groupid in plan.packs if job.is_group() else bool(job.resources.get("hlba"))
        self.fits = {m.wildcards.fit: m for m in self.members if self.is_ours and m.rule.name == "fit"}
        # The plan alone says how to make these fits, so the rule's own command isn't needed.
        self.is_elastic = bool(self.fits) and all(plan.fits[name].fingerprint for name in self.fits)
        self.script = folder / f"{uuid.uuid4().hex}.sh"
        self.resources = Resources()
        self.id = ""  # SLURM's, while it has the job
        self.submitted = time.time()
        self.missing_since = math.inf
        self.at_time_limit = False
        self.doubt = ""  # why it may never start
        self.doubted = 0.0
        self._work: list[int] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.job, name)

    def names(self) -> list[str]:
        """The fits that are left, or else the rule."""
        return [fit for fit in self.fits if not self._plan.is_finished(fit)] if self.fits else [self.job.name]

    def left(self) -> list[Any]:
        """Snakemake's jobs for those."""
        return [self.fits[name] for name in self.names()] if self.fits else self.members

    def write(self, through_snakemake: str, limits: Limits) -> None:
        """Work out the request and the script. Only the user's own rules need a Snakemake in the job."""
        self.resources = wanted = Resources((self.members[0] if self.is_ours else self.job).resources.items())
        if not self.is_ours:
            command, folder = through_snakemake, self.job.dag.workflow.workdir_init
        elif self.job.is_group() or (self.is_elastic and self.cores > (limits.cores or math.inf)):
            command, folder = self._as_pack(limits.cores), self._plan.out
        else:
            command, folder = self.job.shellcmd, self._plan.out
        if limits.minutes and isinstance(wanted.get("runtime"), int | float):
            self.at_time_limit = wanted["runtime"] >= limits.minutes
            wanted["runtime"] = min(wanted["runtime"], limits.minutes)
        if self.is_ours and wanted["runtime"] <= 2:  # the warning could come before the ranks can hear it
            wanted["slurm_extra"] = wanted["slurm_extra"].replace(WARNING, "")
        if limits.node_mb and self.is_ours:
            room = max(1, limits.node_mb // wanted["cpus_per_task"])
            wanted["mem_mb_per_cpu"] = min(wanted["mem_mb_per_cpu"], room)
        self.script = self.script.with_stem(uuid.uuid4().hex)
        places = {"folder": shlex.quote(str(folder)), "record": shlex.quote(str(self._record))}
        self.script.write_text(SCRIPT.format(command=command, **places))
        self.submitted, self.missing_since, self._work = time.time(), math.inf, self._stored_work()

    def _as_pack(self, most_cores: int | None) -> str:
        """The fits that are left, on no more cores than SLURM allows. Their results are the same on any."""
        names = self.names() or list(self.fits)
        fits = [self._plan.fits[name].needs.within(most_cores) for name in names]
        widest = self._plan.packs[self.job.groupid].width if self.job.is_group() else 1
        width = min(widest, len(names), most_cores or widest)
        needs = needs_of_pack(fits, width).on_attempt(self.job.attempt)
        self.resources.update(
            runtime=needs.minutes, mem_mb_per_cpu=needs.memory_mb, tasks=needs.ranks, cpus_per_task=width
        )
        if needs.ranks == 1:
            self.resources.update(mpi="", slurm_extra="")
        return self._plan.pack_command(names, width, needs.ranks)

    @property
    def cores(self) -> int:
        return int(self.resources["tasks"] * self.resources["cpus_per_task"])

    def own_ending(self) -> str | None:
        """By the exit status that the script left."""
        with contextlib.suppress(OSError, ValueError):
            return "FAILED" if int(self._record.read_text()) else "COMPLETED"
        return None

    def made_headway(self) -> bool:
        return self._stored_work() != self._work

    @property
    def _record(self) -> Path:
        return self.script.with_suffix(".status")

    def _stored_work(self) -> list[int]:
        outputs = [self._plan.result(name) for name in self.fits]
        return [hash((output.exists(), Checkpoint(output).last_saved())) for output in outputs]
