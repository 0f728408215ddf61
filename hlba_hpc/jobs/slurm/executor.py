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
from hlba_hpc.jobs.queue_record import Note, Notes
from hlba_hpc.jobs.slurm import commands, reasons
from hlba_hpc.jobs.slurm.commands import ENDED, STOPPED_BY_SLURM, Limits, NoAnswer, Queued, least
from hlba_hpc.jobs.slurm.submission import Ticket

WORKFLOW_JOB = "hlba-workflow"  # as workflow.sbatch names itself
SLOWEST_POLL = 6  # times the first interval, while nothing changes


def install(plan: Plan) -> None:
    """Call it from a Snakefile: Snakemake makes its executor only after reading the rules."""
    Executor.plan = plan
    ExecutorPluginRegistry().get_plugin("slurm").executor = Executor


class Executor(plugin.Executor):
    """A ticket is held until sbatch takes it, and then watched until it ends. One thread does both."""

    plan: ClassVar[Plan]

    def __init__(self, workflow: Any, logger: Any) -> None:
        self._tickets: list[Ticket] = []
        self._notes = Notes(self.plan)
        self._inherited: dict[str, Note] | None = None  # fits that a killed run's jobs are still at
        self._most_minutes = self.plan.site.most_minutes if self.plan.site else None
        self._most_cores: int | None = None
        self._answer: tuple[str, str] = ("", "")  # sbatch's last: a job's id, or its complaint
        self._turn, self._wake, self._is_cancelled = threading.Lock(), threading.Event(), False
        self._slowness = 1.0
        super().__init__(workflow, logger)
        # A name that the next run in this folder can find again.
        prefix = workflow.executor_settings.jobname_prefix or "hlba"
        self.run_uuid = f"{prefix}-{digest(self.plan.out)[:10]}"

    # What Snakemake calls.

    def run_jobs(self, jobs: list[Any]) -> None:
        tickets = [Ticket(job, self.plan, Path(self.tmpdir)) for job in jobs]
        for ticket in tickets:
            self.run_job_pre(ticket.job)
            for member in ticket.left() if ticket.is_ours else ():
                for path in (*member.output, *member.log):
                    Path(path).parent.mkdir(parents=True, exist_ok=True)
                if not ticket.fits:  # a fit replaces its file whole, and may be finishing in another job
                    self.workflow.async_run(member.remove_existing_output())
        with self._turn:
            self._tickets += tickets
        self._wake.set()

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        with self._turn:
            if self._tickets and not self._is_cancelled:
                self._poll()
        for info in active_jobs:  # none, since the tickets stand in for Snakemake's list
            yield info

    async def sleep(self) -> None:
        seconds = self._slowness * self.workflow.executor_settings.init_seconds_before_status_checks
        await asyncio.to_thread(self._wake.wait, max(seconds, 0.5))
        if not self._is_cancelled:
            self._wake.clear()

    def handle_job_error(self, job: Any) -> None:
        if job.is_group() and job.groupid in self.plan.packs:
            job.toposorted = [list(job.jobs)]  # see _fail

    def cancel_jobs(self, active_jobs: list[Any]) -> None:
        self._is_cancelled = True
        with self._turn:
            try:
                commands.cancel(self.run_uuid)
                self._notes.clear()
            except NoAnswer as error:
                self.logger.warning(f"scancel failed ({error}). Try `scancel --name {self.run_uuid}`.")

    def shutdown(self) -> None:
        self._is_cancelled = True
        self._wake.set()
        super().shutdown()

    # What the plugin's run_job calls.

    def format_job_exec(self, job: Ticket) -> str:
        return f"exec bash {shlex.quote(str(job.script))}"

    def get_account_arg(self, job: Ticket) -> Iterator[str]:
        """The plugin's guess at an account, and its check of one, fail without an accounting database."""
        account = job.resources.get("slurm_account")
        yield f" -A {shlex.quote(str(account))}" if account else ""

    def get_partition_arg(self, job: Ticket) -> str:
        """The plugin would name this cluster's default partition, even for a job on another."""
        is_chosen = job.resources.get("slurm_partition") or self._partitions
        return super().get_partition_arg(job) if is_chosen else ""

    def report_job_submission(self, job_info: SubmittedJobInfo, register_job: bool = True) -> None:
        self._answer = str(job_info.external_jobid), ""

    def report_job_error(self, job_info: SubmittedJobInfo, msg: str = "", **_: Any) -> None:
        quoted = re.search(r"message was '(.*)'\.\n +sbatch call", msg, re.DOTALL)
        lines = (quoted[1] if quoted else msg).replace("sbatch: error: ", "").splitlines()
        self._answer = "", "; ".join(lines)

    # The queue.

    def _poll(self) -> None:
        before = [(ticket, ticket.id) for ticket in self._tickets]
        try:
            queue = commands.queue()
            ours = {job.id: job for job in queue if job.name == self.run_uuid}
            others = [job for job in queue if job.state not in ENDED and job.name != WORKFLOW_JOB]
            self._inherit(ours)
            for ticket in [ticket for ticket in self._tickets if ticket.id]:
                self._watch(ticket, ours.get(ticket.id), any(job.state != "PENDING" for job in others))
            self._submit_held(is_alone=not others)
        except NoAnswer as error:
            self._notes.trouble = f"SLURM doesn't answer, so the run waits ({error})"
        else:
            self._notes.trouble = ""
        self._notes.save()
        is_idle = before == [(ticket, ticket.id) for ticket in self._tickets]
        self._slowness = min(1.1 * self._slowness, SLOWEST_POLL) if is_idle else 1.0

    def _inherit(self, ours: dict[str, Queued]) -> None:
        """Jobs of a run that was killed go on, if their fits are still wanted. The rest are cancelled."""
        live = {job.id for job in ours.values() if job.state not in ENDED}
        if self._inherited is None:
            stuck = {
                job.id for job in ours.values() if job.state == "PENDING" and reasons.may_stick(job.reason)
            }
            wanted = self._notes.inherit(live - stuck)
            if unwanted := live - {note.job for note in wanted.values()}:
                commands.cancel(self.run_uuid, *unwanted)
            self._inherited = wanted
        self._inherited = {name: note for name, note in self._inherited.items() if note.job in live}

    def _submit_held(self, is_alone: bool) -> None:
        obstacle = ""
        for ticket in [ticket for ticket in self._tickets if not ticket.id]:
            names = ticket.names()
            if not names:
                self._succeed(ticket)
            elif self._is_cancelled or any(name in (self._inherited or ()) for name in names):
                continue
            elif obstacle := obstacle or self._submit(ticket, is_alone):
                self._notes.tell(names, "waiting", obstacle, ticket.submitted)
            is_alone = is_alone and not ticket.id

    def _submit(self, ticket: Ticket, is_alone: bool) -> str:
        """Returns what keeps jobs out of the queue for now, if anything does."""
        partition = str(ticket.members[0].resources.get("slurm_partition") or "")
        limits = commands.limits_of(partition) or Limits()
        minutes, cores = least(limits.minutes, self._most_minutes), least(limits.cores, self._most_cores)
        limits = replace(limits, minutes=minutes, cores=cores)
        ticket.write("" if ticket.is_ours else super().format_job_exec(ticket.job), limits)
        self.run_job(ticket)
        ticket.id, said = self._answer
        if ticket.id:
            ticket.doubt = ""
            if not ticket.is_elastic:
                ticket.job.register(external_jobid=ticket.id)  # so that an interrupted output is made again
            self._notes.tell(
                ticket.names(), "waiting", f"job {ticket.id} is queued", ticket.submitted, ticket.id
            )
        elif reasons.UNREACHABLE.search(said):
            raise NoAnswer(said)
        elif reasons.FULL.search(said):
            reason = said.partition(";")[0]
            if not self._is_confirmed(
                ticket, reason if is_alone and reasons.USERS_SHARE_FULL.search(said) else ""
            ):
                return f"held until the queue has room ({reason})"
            self._fail(ticket, reasons.NO_ROOM_FOR_FITS.format(reason=reason), is_final=True)
        elif self._asks_for_less(ticket, said):
            return self._submit(ticket, is_alone)
        else:
            self._fail(ticket, reasons.refusal(said), is_final=True)
        return ""

    def _watch(self, ticket: Ticket, job: Queued | None, others_run: bool) -> None:
        if job and job.state == "PENDING":
            return self._watch_pending(ticket, job, others_run)
        if job and job.state not in ENDED:
            detail = f"job {job.id} is {job.state.lower()}"
            return self._notes.tell(ticket.names(), "waiting", detail, ticket.submitted, job.id)
        state = (
            job.state if job else commands.recorded_ending(ticket.id, self.run_uuid) or ticket.own_ending()
        )
        if not ticket.names() or state == "COMPLETED":
            return self._succeed(ticket)
        if not state:  # its record may not show on the shared disk yet
            ticket.missing_since = min(ticket.missing_since, time.monotonic())
            if time.monotonic() - ticket.missing_since < self.workflow.execution_settings.latency_wait:
                return None
        message = reasons.ending(ticket.id, state or "LOST")
        more_would_help = state == "TIMEOUT" and not ticket.at_time_limit
        if (state or "NODE_FAIL") in STOPPED_BY_SLURM and not more_would_help and ticket.made_headway():
            self.logger.info(f"{message} It had stored new work, so it goes on at no cost in retries.")
            ticket.id = ""
            return None
        return self._fail(ticket, message, is_explained=state == "FAILED")

    def _watch_pending(self, ticket: Ticket, job: Queued, others_run: bool) -> None:
        # Of several partitions, the reason is that of whichever was tried last.
        reason = "" if "," in job.partition and "partition" in job.reason.lower() else job.reason
        verdict = reasons.never_starts(reason, others_run)
        if reasons.TOO_LONG.search(reason) or self._is_confirmed(ticket, verdict):
            commands.cancel(self.run_uuid, ticket.id)
            ticket.id = ""
            if not self._asks_for_less(ticket, reason):
                self._fail(ticket, verdict or reasons.refusal(reason), is_final=True)
        else:
            why = f" ({job.reason})" * (job.reason != "None")
            self._notes.tell(
                ticket.names(), "waiting", f"job {job.id} is queued{why}", ticket.submitted, job.id
            )

    def _is_confirmed(self, ticket: Ticket, doubt: str) -> bool:
        """SLURM's reasons lag behind events, so one counts only when it has stood for some time."""
        if doubt != ticket.doubt:
            ticket.doubt, ticket.doubted = doubt, time.monotonic()
        patience = 6 * self.workflow.executor_settings.init_seconds_before_status_checks
        return bool(doubt) and time.monotonic() - ticket.doubted >= patience

    def _asks_for_less(self, ticket: Ticket, reason: str) -> bool:
        """A QOS or an account may allow less than the partition. Halving finds what SLURM accepts."""
        minutes = ticket.resources.get("runtime")
        if reasons.TOO_LONG.search(reason) and isinstance(minutes, int | float) and minutes >= 2:
            self._most_minutes = least(self._most_minutes, int(minutes // 2))
        elif reasons.TOO_LARGE.search(reason) and ticket.is_elastic and ticket.cores >= 2:
            self._most_cores = least(self._most_cores, ticket.cores // 2)
        else:
            return False
        self.logger.info(f"SLURM allows no such job ({reason}), so it asks for half as much.")
        return True

    def _succeed(self, ticket: Ticket) -> None:
        self._tickets.remove(ticket)
        self._notes.drop(ticket.fits or ticket.names())
        if ticket.id and not self.workflow.executor_settings.keep_successful_logs:
            for log in self.slurm_logdir.glob(f"**/{ticket.id}.log"):
                with contextlib.suppress(OSError):
                    log.unlink()
        self.report_job_success(SubmittedJobInfo(ticket.job, ticket.id))

    def _fail(self, ticket: Ticket, message: str, is_final: bool = False, is_explained: bool = False) -> None:
        """Snakemake tries again, with a larger request, unless this is final or its retries are spent."""
        job, names = ticket.job, ticket.names()
        self._tickets.remove(ticket)
        self._notes.drop(ticket.fits)
        if log := ticket.id and next(self.slurm_logdir.glob(f"**/{ticket.id}.log"), None):
            message += f" Its output is in {log}"
        # A fit's own account of its failure, if it left one, is later than the submission and so wins.
        self._notes.tell(names, "failed", message, ticket.submitted if is_explained else time.time())
        self._notes.save()
        if is_final:
            job.attempt = job.restart_times + 1
        if job.is_group() and ticket.fits:
            job.toposorted = [ticket.left() or ticket.members[:1]]  # Snakemake deletes just these outputs
        super().report_job_error(SubmittedJobInfo(job, ticket.id or None), msg=f"{message} ")
