# Snakemake deletes the outputs of a job that has a command, before it starts and if it fails. So the report's
# job doesn't name its files, any of which could be the user's by then, and this rule stands for them.
rule report_files:
    input:
        VERDICT,
    output:
        plan.report_files,
