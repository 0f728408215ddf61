"""Snakemake's SLURM executor, mended for runs that nobody watches.

The plugin (2.8) still builds and runs the sbatch command, so its resources and settings keep their meaning.
All else is done here, because the plugin
- waits for ever for a job that squeue doesn't list: one that ended between two polls, or is in a hidden
  partition or on another cluster;
- waits for ever for a job that was pre-empted or lost its node and wasn't requeued, or that can never start;
- counts a refusal under a submit limit as a failed attempt;
- runs a job's command under two more Snakemakes, which strip the SLURM variables that mpiexec needs;
- lets Snakemake delete the finished outputs of a group in which one job failed.
"""

import asyncio
import contextlib
import re
import shlex
import threading
import time
from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import snakemake_executor_plugin_slurm as plugin
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.jobs.plan import Plan
from hlba_hpc.jobs.queue_record import Entry, QueueRecord
from hlba_hpc.jobs.slurm import commands, reasons
from hlba_hpc.jobs.slurm.commands import ENDED, STOPPED_BY_SLURM, Limits, NoAnswer, QueuedJob, tightest
from hlba_hpc.jobs.slurm.submission import Submission

WORKFLOW_JOB = "hlba-workflow"  # workflow.sbatch gives itself this name.
SLOWEST_POLL = 6  # While nothing changes, the interval between polls grows to this many times the first.


def install_executor(plan: Plan) -> None:
    """Make Snakemake use our executor. A Snakefile may call this, as the executor is made after the rules."""
    Executor.plan = plan
    ExecutorPluginRegistry().get_plugin("slurm").executor = Executor


class Executor(plugin.Executor):
    """Holds each submission until sbatch takes it, and then watches it until it ends, in one thread."""

    plan: ClassVar[Plan]

    def __init__(self, workflow: Any, logger: Any) -> None:
        self._submissions: list[Submission] = []
        self._record = QueueRecord(self.plan)
        self._inherited: dict[str, Entry] | None = None  # A killed run's jobs are still at these fits.
        self._most_minutes = self.plan.site.most_minutes if self.plan.site else None
        self._most_cores: int | None = None
        self._sbatch_answer: tuple[str, str] = ("", "")  # It has a job's id, or else a complaint.
        self._lock, self._wake, self._is_cancelled = threading.Lock(), threading.Event(), False
        self._backoff = 1.0
        super().__init__(workflow, logger)
        # The next run in this folder finds the jobs again by this name.
        prefix = workflow.executor_settings.jobname_prefix or "hlba"
        self.run_uuid = f"{prefix}-{digest(self.plan.out)[:10]}"

    # Snakemake calls these methods.

    def run_jobs(self, jobs: list[Any]) -> None:
        submissions = [Submission(job, self.plan, Path(self.tmpdir)) for job in jobs]
        for sub in submissions:
            self.run_job_pre(sub.job)
            for member in sub.jobs_left() if sub.is_builtin else ():
                for path in (*member.output, *member.log):
                    Path(path).parent.mkdir(parents=True, exist_ok=True)
                if not sub.fits:  # A fit replaces its file whole, and may be finishing in another job.
                    self.workflow.async_run(member.remove_existing_output())
        with self._lock:
            self._submissions += submissions
        self._wake.set()

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        with self._lock:
            if self._submissions and not self._is_cancelled:
                self._poll()
        for info in active_jobs:  # There are none, since the submissions stand in for this list.
            yield info

    async def sleep(self) -> None:
        seconds = self._backoff * self.workflow.executor_settings.init_seconds_before_status_checks
        await asyncio.to_thread(self._wake.wait, max(seconds, 0.5))
        if not self._is_cancelled:
            self._wake.clear()

    def handle_job_error(self, job: Any) -> None:
        if job.is_group() and job.groupid in self.plan.shared_jobs:
            job.toposorted = [list(job.jobs)]  # This undoes what _fail did to it.

    def cancel_jobs(self, active_jobs: list[Any]) -> None:
        self._is_cancelled = True
        with self._lock:
            try:
                commands.cancel(self.run_uuid)
                self._record.clear()
            except NoAnswer as error:
                self.logger.warning(f"scancel failed ({error}). Try `scancel --name {self.run_uuid}`.")

    def shutdown(self) -> None:
        self._is_cancelled = True
        self._wake.set()
        super().shutdown()

    # The plugin's run_job calls these methods.

    def format_job_exec(self, job: Submission) -> str:
        return f"exec bash {shlex.quote(str(job.script))}"

    def get_account_arg(self, job: Submission) -> Iterator[str]:
        """Yield sbatch's option for the account. The plugin's own fails without an accounting database."""
        account = job.resources.get("slurm_account")
        yield f" -A {shlex.quote(str(account))}" if account else ""

    def get_partition_arg(self, job: Submission) -> str:
        """Name a partition only if one was chosen. The plugin would name this cluster's default on any."""
        is_chosen = job.resources.get("slurm_partition") or self._partitions
        return super().get_partition_arg(job) if is_chosen else ""

    def report_job_submission(self, job_info: SubmittedJobInfo, register_job: bool = True) -> None:
        self._sbatch_answer = str(job_info.external_jobid), ""

    def report_job_error(self, job_info: SubmittedJobInfo, msg: str = "", **_: Any) -> None:
        quoted = re.search(r"message was '(.*)'\.\n +sbatch call", msg, re.DOTALL)
        lines = (quoted[1] if quoted else msg).replace("sbatch: error: ", "").splitlines()
        self._sbatch_answer = "", "; ".join(lines)

    def _poll(self) -> None:
        """Read the queue once, act on each submitted job's state, and submit those that are held."""
        before = [(sub, sub.id) for sub in self._submissions]
        try:
            queue = commands.queue()
            ours = {job.id: job for job in queue if job.name == self.run_uuid}
            others = [job for job in queue if job.state not in ENDED and job.name != WORKFLOW_JOB]
            self._inherit_jobs(ours)
            for sub in [sub for sub in self._submissions if sub.id]:
                self._watch(sub, ours.get(sub.id), any(job.state != "PENDING" for job in others))
            self._submit_held(is_alone=not others)
        except NoAnswer as error:
            self._record.trouble = f"SLURM doesn't answer, so the run waits ({error})"
        else:
            self._record.trouble = ""
        self._record.save()
        is_idle = before == [(sub, sub.id) for sub in self._submissions]
        self._backoff = min(1.1 * self._backoff, SLOWEST_POLL) if is_idle else 1.0

    def _inherit_jobs(self, ours: dict[str, QueuedJob]) -> None:
        """Take over a killed run's jobs whose fits are still wanted, and cancel the rest."""
        live = {job.id for job in ours.values() if job.state not in ENDED}
        if self._inherited is None:
            queued = [job for job in ours.values() if job.state == "PENDING"]
            stuck = {job.id for job in queued if reasons.may_never_start(job.reason)}
            wanted = self._record.inherit(live - stuck)
            if unwanted := live - {entry.job for entry in wanted.values()}:
                commands.cancel(self.run_uuid, *unwanted)
            self._inherited = wanted
        self._inherited = {name: entry for name, entry in self._inherited.items() if entry.job in live}

    def _submit_held(self, is_alone: bool) -> None:
        """Submit the waiting jobs until the queue is full. `is_alone` says that the user has no others."""
        obstacle = ""
        for sub in [sub for sub in self._submissions if not sub.id]:
            names = sub.names_left()
            if not names:
                self._succeed(sub)
            elif self._is_cancelled or any(name in (self._inherited or ()) for name in names):
                continue
            elif obstacle := obstacle or self._submit(sub, is_alone):
                self._record_waiting(sub, obstacle)
            is_alone = is_alone and not sub.id

    def _submit(self, sub: Submission, is_alone: bool) -> str:
        """Call sbatch, and return what keeps jobs out of the queue for now, or ""."""
        partition = str(sub.members[0].resources.get("slurm_partition") or "")
        limits = commands.limits_of(partition) or Limits()
        limits = replace(limits, minutes=tightest(limits.minutes, self._most_minutes))
        limits = replace(limits, cores=tightest(limits.cores, self._most_cores))
        sub.prepare("" if sub.is_builtin else super().format_job_exec(sub.job), limits)
        self.run_job(sub)
        sub.id, said = self._sbatch_answer
        if sub.id:
            sub.obstacle = ""
            if not sub.is_resizable:
                sub.job.register(external_jobid=sub.id)  # An interrupted output is then made again.
            self._record_waiting(sub, f"job {sub.id} is queued")
        elif reasons.UNREACHABLE.search(said):
            raise NoAnswer(said)
        elif reasons.FULL.search(said):
            reason = said.partition(";")[0]
            is_hopeless = is_alone and reasons.USERS_SHARE_FULL.search(said)
            if not self._has_persisted(sub, reason if is_hopeless else ""):
                return f"held until the queue has room ({reason})"
            self._fail(sub, reasons.NO_ROOM_FOR_FITS.format(reason=reason), is_final=True)
        elif self._halve_request(sub, said):
            return self._submit(sub, is_alone)
        else:
            self._fail(sub, reasons.explain_refusal(said), is_final=True)
        return ""

    def _watch(self, sub: Submission, job: QueuedJob | None, others_run: bool) -> None:
        """Record a submitted job's state, and once it has ended, pass it, fail it or submit it again."""
        if job and job.state == "PENDING":
            return self._watch_pending(sub, job, others_run)
        if job and job.state not in ENDED:
            return self._record_waiting(sub, f"job {job.id} is {job.state.lower()}")
        state = job.state if job else commands.recorded_end_state(sub.id, self.run_uuid) or sub.exit_state()
        if not sub.names_left() or state == "COMPLETED":
            return self._succeed(sub)
        if not state:  # Its exit status may not show on the shared disk yet.
            sub.missing_since = min(sub.missing_since, time.monotonic())
            if time.monotonic() - sub.missing_since < self.workflow.execution_settings.latency_wait:
                return None
        message = reasons.explain_end(sub.id, state or "LOST")
        more_would_help = state == "TIMEOUT" and not sub.at_time_limit
        if (state or "NODE_FAIL") in STOPPED_BY_SLURM and not more_would_help and sub.has_stored_new_work():
            self.logger.info(f"{message} It had stored new work, so it goes on at no cost in retries.")
            sub.id = ""
            return None
        return self._fail(sub, message, is_explained=state == "FAILED")

    def _watch_pending(self, sub: Submission, job: QueuedJob, others_run: bool) -> None:
        """Record why a job waits. If it can never start, cancel it, and ask for less or fail it."""
        # With several partitions, the reason is that of whichever was tried last.
        reason = "" if "," in job.partition and "partition" in job.reason.lower() else job.reason
        verdict = reasons.why_never_starts(reason, others_run)
        if reasons.TOO_LONG.search(reason) or self._has_persisted(sub, verdict):
            commands.cancel(self.run_uuid, sub.id)
            sub.id = ""
            if not self._halve_request(sub, reason):
                self._fail(sub, verdict or reasons.explain_refusal(reason), is_final=True)
        else:
            self._record_waiting(sub, f"job {job.id} is queued" + f" ({job.reason})" * (job.reason != "None"))

    def _record_waiting(self, sub: Submission, detail: str) -> None:
        self._record.update(sub.names_left(), "waiting", detail, sub.submitted, sub.id)

    def _has_persisted(self, sub: Submission, obstacle: str) -> bool:
        """Return whether the obstacle has stood for some time, since SLURM's reasons lag behind events."""
        if obstacle != sub.obstacle:
            sub.obstacle, sub.obstacle_since = obstacle, time.monotonic()
        patience = 6 * self.workflow.executor_settings.init_seconds_before_status_checks
        return bool(obstacle) and time.monotonic() - sub.obstacle_since >= patience

    def _halve_request(self, sub: Submission, reason: str) -> bool:
        """Halve the time or cores that jobs ask for if the reason calls for it, and return whether it did.

        A QOS or an account may allow less than the partition does.
        """
        minutes = sub.resources.get("runtime")
        if reasons.TOO_LONG.search(reason) and isinstance(minutes, int | float) and minutes >= 2:
            self._most_minutes = tightest(self._most_minutes, int(minutes // 2))
        elif reasons.TOO_LARGE.search(reason) and sub.is_resizable and sub.cores >= 2:
            self._most_cores = tightest(self._most_cores, sub.cores // 2)
        else:
            return False
        self.logger.info(f"SLURM allows no such job ({reason}), so it asks for half as much.")
        return True

    def _succeed(self, sub: Submission) -> None:
        """Tell Snakemake that the job succeeded, and delete its SLURM log."""
        self._submissions.remove(sub)
        self._record.remove(sub.fits or sub.names_left())
        if sub.id and not self.workflow.executor_settings.keep_successful_logs:
            for log in self.slurm_logdir.glob(f"**/{sub.id}.log"):
                with contextlib.suppress(OSError):
                    log.unlink()
        self.report_job_success(SubmittedJobInfo(sub.job, sub.id))

    def _fail(
        self, sub: Submission, message: str, is_final: bool = False, is_explained: bool = False
    ) -> None:
        """Tell Snakemake that the job failed. Unless this is final, it retries with a larger request."""
        job, names = sub.job, sub.names_left()
        self._submissions.remove(sub)
        self._record.remove(sub.fits)
        if log := sub.id and next(self.slurm_logdir.glob(f"**/{sub.id}.log"), None):
            message += f" Its output is in {log}"
        # A fit's own account of its failure, if it left one, is later than the submission and so wins.
        self._record.update(names, "failed", message, sub.submitted if is_explained else time.time())
        self._record.save()
        if is_final:
            job.attempt = job.restart_times + 1
        if job.is_group() and sub.fits:
            job.toposorted = [sub.jobs_left() or sub.members[:1]]  # Snakemake deletes just these outputs.
        super().report_job_error(SubmittedJobInfo(job, sub.id or None), msg=f"{message} ")
