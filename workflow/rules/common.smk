# The workflow that includes this defines `plan`.
import re
import sys

from hlba_hpc.jobs.plan import PREPARED, RECORDS, VERDICT
from hlba_hpc.jobs.slurm.submission import TIME_LIMIT_SIGNAL
from hlba_hpc.jobs.workflow import forcing_outdated, snakemake_group
from hlba_hpc.jobs.sizing import needs_of_report

# A fit that is up to date matches no rule, so that nothing can make Snakemake run it again.
PENDING = "|".join(re.escape(name) for name in plan.pending) or "(?!)"


def slurm_resources(needs_of):
    """Return a rule's requests, from a function of its wildcards that gives the first attempt's Needs."""
    site = plan.site
    if site is None:
        return {}

    def needs_on_attempt(wildcards, attempt):
        return needs_of(wildcards).on_attempt(attempt)

    def launcher(wildcards):
        # The plugin refuses an MPI job of one task. An empty `mpi` makes an ordinary job, without srun.
        return site.launcher[0] if needs_of(wildcards).ranks > 1 else ""

    def signal_option(wildcards):
        # SLURM sends this to job steps only, so only ranks that srun started can hear it.
        return TIME_LIMIT_SIGNAL if launcher(wildcards).endswith("srun") else ""

    named = {"slurm_account": site.account, "slurm_partition": site.partition}
    return {
        "hlba": 1,  # The job runs the rule's command as it stands: see jobs/slurm/executor.py.
        "mpi": launcher,
        "tasks": lambda wildcards: needs_of(wildcards).ranks,
        "cpus_per_task": 1,
        "runtime": lambda wildcards, attempt: needs_on_attempt(wildcards, attempt).minutes,
        "mem_mb_per_cpu": lambda wildcards, attempt: needs_on_attempt(wildcards, attempt).memory_mb,
        "slurm_extra": signal_option,
        **{key: value for key, value in named.items() if value},
    }


def fit_needs(wildcards):
    return plan.fits[wildcards.fit].needs


def report_needs(wildcards):
    return needs_of_report([fit.needs for fit in plan.fits.values()])
