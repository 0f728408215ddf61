# Each run has a new plan, so this runs whenever a fit is pending, and that in turn reruns a stale fit.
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


rule aggregate_report:
    input:
        expand("fits/{fit}.h5", fit=list(plan.fits)),
    output:
        "report.html",
        plan.report_files[1],
        verdict=plan.verdict_file,
    log:
        "logs/report.log",
    resources:
        **slurm_resources(report_needs),
    params:
        command=lambda wildcards: plan.report_command(),
    shell:
        "{params.command:q} >{output.verdict:q} 2>{log:q}"
