# The job of `hlba doctor --profile slurm`, which goes through the queue as a fit does.

from pathlib import Path

from hlba_hpc.jobs.probe import probe_command
from hlba_hpc.jobs.sizing import BASE_MB, Needs
from hlba_hpc.jobs.workflow import find_plan, on_start

plan = find_plan(workflow)


include: "rules/common.smk"


workdir: plan.out


ranks, limits = plan.site.ranks, plan.site.limits


rule probe:
    output:
        touch("probed"),
    log:
        "logs/probe.log",
    retries: 0
    resources:
        **slurm_resources(lambda wildcards: Needs(ranks, 5, BASE_MB)),
        **({"nodes": 2} if 1 < ranks <= 2 * (limits.node_cores or 0) <= (limits.cores or 0) else {}),
    params:
        command=lambda wildcards: probe_command(plan.launcher * (ranks > 1), ranks, Path(plan.out).parent),
    shell:
        "exec {params.command:q} </dev/null >{log:q} 2>&1"


onstart:
    on_start(plan)
