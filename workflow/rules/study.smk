# Each run has a new plan, so this runs whenever a fit is pending.
rule prepare:
    input:
        plan.path.relative_to(plan.out),
    output:
        RECORDS / "study.txt",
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


# The fits' times must not renew a current report. Only then are they ancient, which also hides their reruns.
fit_files = [f"fits/{fit}.h5" for fit in plan.fits]


rule aggregate_report:
    input:
        forcing_outdated(workflow, plan, fit_files if plan.outdated else ancient(fit_files)),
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
