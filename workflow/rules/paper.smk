# This runs once, or every job would compile the kernels for itself.
rule compile_kernels:
    output:
        touch(RECORDS / "compiled"),
    log:
        "logs/prepare.log",
    retries: 0
    localrule: True
    params:
        python=lambda wildcards: sys.executable,
        study=study_file(ORIGIN.name),
    shell:
        "{params.python:q} -m hlba_hpc.jobs.compile_study {params.study:q} 2>{log:q}"


fit_inputs = lambda wildcards: [*input_files(wildcards.fit), *rules.compile_kernels.output]


include: "fit.smk"


# Each data set has its own seed, or a larger one would begin with a smaller one's subjects.
rule simulate:
    input:
        study=study_file(ORIGIN.name),
        fit=f"fits/{ORIGIN.fit_names(FULL)[0]}.h5",
    output:
        trials="data/simulated{subjects}.csv",
        truth="data/simulated{subjects}.truth.tsv",
    log:
        "logs/simulated{subjects}.log",
    wildcard_constraints:
        subjects=r"\d+",
    retries: 0
    localrule: True
    params:
        python=lambda wildcards: sys.executable,
        model=FULL,
        trials=settings.trials,
        seed=lambda wildcards: settings.seed + int(wildcards.subjects),
    shell:
        "{params.python:q} -m hlba_hpc simulate {input.study:q} --model {params.model} --from {input.fit:q}"
        " --subjects {wildcards.subjects} --trials {params.trials} --seed {params.seed}"
        " --out {output.trials:q} >{log:q} 2>&1"


rule compare_with_paper:
    input:
        forcing_outdated(workflow, plan, SETTINGS),
        expand("fits/{fit}.h5", fit=list(plan.fits)),
        expand("data/{data}.truth.tsv", data=list(settings.simulated)),
    output:
        touch(VERDICT),
    log:
        "logs/report.log",
    resources:
        **slurm_resources(report_needs),
    params:
        python=lambda wildcards: sys.executable,
        out=lambda wildcards: plan.out,
    shell:
        "{params.python:q} -m hlba_hpc.jobs.replication {params.out:q} >{log:q} 2>&1"


include: "report_files.smk"
