import re
import sys

from hlba_hpc.jobs.plan import RECORDS
from hlba_hpc.jobs.slurm.submission import WARNING
from hlba_hpc.jobs.workflow import end, find_plan, group_of, start

plan = find_plan(workflow)

# A fit that is up to date matches no rule, so that nothing can make Snakemake run it again.
PENDING = "|".join(re.escape(name) for name, fit in plan.fits.items() if fit.pending) or "(?!)"


def slurm_resources(needs_of):
    """A rule's requests, from a function of its wildcards that gives the first attempt's Needs."""
    site = plan.site
    if site is None:
        return {}

    def grown(wildcards, attempt):
        return needs_of(wildcards).on_attempt(attempt)

    def launcher(wildcards):
        # The plugin refuses an MPI job of one task. An empty `mpi` makes an ordinary job, without srun.
        return site.launcher[0] if needs_of(wildcards).ranks > 1 else ""

    def warning(wildcards):
        # SLURM sends this to job steps only, so only ranks that srun started can hear it.
        return WARNING if launcher(wildcards).endswith("srun") else ""

    named = {"slurm_account": site.account, "slurm_partition": site.partition}
    return {
        "hlba": 1,  # the job runs the rule's command as it stands: see jobs/slurm/executor.py
        "mpi": launcher,
        "tasks": lambda wildcards: needs_of(wildcards).ranks,
        "cpus_per_task": 1,
        "runtime": lambda wildcards, attempt: grown(wildcards, attempt).minutes,
        "mem_mb_per_cpu": lambda wildcards, attempt: grown(wildcards, attempt).memory_mb,
        "slurm_extra": warning,
        **{key: value for key, value in named.items() if value},
    }


def fit_needs(wildcards):
    return plan.fits[wildcards.fit].needs


def report_needs(wildcards):
    return plan.report_needs
