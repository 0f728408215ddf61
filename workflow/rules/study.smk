# This runs before any run's pending fits.
rule prepare:
    output:
        PREPARED,
    log:
        "logs/prepare.log",
    retries: 0
    localrule: True
    params:
        python=lambda wildcards: sys.executable,
        study=lambda wildcards: plan.first_study,
    shell:
        "{{ {params.python:q} -m hlba_hpc check {params.study:q} >{output:q}"
        " && {params.python:q} -m hlba_hpc.jobs.compile_study {params.study:q}; }} 2>{log:q}"


fit_inputs = rules.prepare.output


include: "fit.smk"


# A finished fit's time must not renew the report.
fit_files = [
    f"fits/{name}.h5" if fit.pending else ancient(f"fits/{name}.h5") for name, fit in plan.fits.items()
]


rule aggregate_report:
    input:
        forcing_outdated(workflow, plan, fit_files),
    output:
        VERDICT,
    log:
        "logs/report.log",
    resources:
        **slurm_resources(report_needs),
    params:
        # Snakemake reruns a job whose parameter changes, unless that is derived from its input.
        command=lambda wildcards, input: plan.report_command(),
    shell:
        "{params.command:q} >{log:q} 2>&1"


include: "report_files.smk"
