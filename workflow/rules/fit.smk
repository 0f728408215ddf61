# The workflow that includes this defines fit_inputs.
# The checkpoint is not an output, since Snakemake deletes the outputs of a job that fails.
rule fit:
    input:
        forcing_outdated(workflow, plan, fit_inputs),
    output:
        "fits/{fit}.h5",
    log:
        "logs/{fit}.log",
    wildcard_constraints:
        fit=PENDING,
    group:
        lambda wildcards: snakemake_group(workflow, plan, wildcards.fit)
    threads: lambda wildcards: 1 if plan.site else fit_needs(wildcards).ranks
    resources:
        **slurm_resources(fit_needs),
    params:
        command=lambda wildcards: plan.fit_command(wildcards.fit),
    shell:
        "exec {params.command} </dev/null >{log:q} 2>&1"
