"""What SLURM's reasons mean: why sbatch refused a job, why one is pending, and why one ended.

The codes are those of squeue's manual. sbatch prints the same ones.
"""

import re

FULL = re.compile(r"SubmitJob|MaxJobCount|temporarily unable|temporarily unavailable", re.IGNORECASE)
USERS_SHARE_FULL = re.compile(r"QOSMaxSubmitJobPerUserLimit|AssocMaxSubmitJobLimit")
UNREACHABLE = re.compile(r"Unable to contact|timed out|Zero Bytes|backup controller|Connection refused")
TOO_LONG = re.compile(r"PartitionTimeLimit|MaxWallDurationPerJob|time limit is invalid")
TOO_LARGE = re.compile(
    r"Max(?!Wall|Submit|Jobs)\w*Per(Job|Node|User)|MaxMemPerLimit|PartitionNodeLimit|PartitionConfig"
    r"|BadConstraints|node configuration|Memory specification|More processors|Node count"
)

_ASK_FOR_LESS = (
    "Ask for less: HLBA_RANKS in slurm/site.sh, or `ranks` and `memory_mb` under `cluster:` in the study."
)
_CHOOSE_PARTITION = (
    "Set SBATCH_ACCOUNT, SBATCH_PARTITION and SBATCH_QOS in slurm/site.sh. `sinfo -s` lists the partitions, "
    "and `sacctmgr show associations user=$USER` your accounts and their QOS."
)
_NEVER_STARTS = {
    TOO_LARGE.pattern: _ASK_FOR_LESS,
    r"QOSMin": "This QOS is for larger jobs. Choose another, or raise HLBA_RANKS, in slurm/site.sh.",
    r"not permitted|NotAllowed|Invalid(Account|QOS)|PartitionInactive|ReservationDeleted": _CHOOSE_PARTITION,
    r"launch.failed.requeued.held|JobHoldMaxRequeue": "A node couldn't start it. Run the same command again.",
}
_ENDINGS = {
    "TIMEOUT": "ran out of time. Raise `minutes` under `cluster:`, or choose a partition that allows more",
    "OUT_OF_MEMORY": "ran out of memory. Raise `memory_mb` under `cluster:` in the study",
    "PREEMPTED": "was pre-empted. Choose a partition or QOS whose jobs aren't",
    "NODE_FAIL": "lost a node",
    "CANCELLED": "was cancelled",
    "FAILED": "failed",
    "LOST": "left the queue without a trace",
}
NO_ROOM_FOR_FITS = (
    "SLURM allows you no job beside the workflow's own ({reason}). On the login node, use "
    "`hlba run STUDY --profile slurm` instead of workflow.sbatch, or choose another SBATCH_QOS."
)


def explain_refusal(said: str) -> str:
    """Say why sbatch will never accept a job, and what to do."""
    remedy = _ASK_FOR_LESS if TOO_LARGE.search(said) else _CHOOSE_PARTITION
    return f"sbatch refuses the job: {said.rstrip('.')}. {remedy}"


def why_never_starts(reason: str, others_run: bool) -> str:
    """Say why a queued job can never start, or return "" if it may.

    Unless EnforcePartLimits and DenyOnLimit are set, SLURM queues jobs that it can never run.
    """
    if re.search(r"PerUser|AssocMaxJobsLimit", reason) and others_run:
        return ""  # The user's other jobs will make room.
    if re.search(r"QOSMaxJobsPerUserLimit|AssocMaxJobsLimit", reason):
        return NO_ROOM_FOR_FITS.format(reason=reason)
    for pattern, remedy in _NEVER_STARTS.items():
        if re.search(pattern, reason):
            return f"SLURM would never start the job ({reason}). {remedy}"
    return ""


def may_never_start(reason: str) -> bool:
    return bool(TOO_LONG.search(reason) or why_never_starts(reason, others_run=False))


def explain_end(job: str, state: str) -> str:
    return f"SLURM job {job} {_ENDINGS.get(state, f'ended as {state}')}."
