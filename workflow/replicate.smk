# The tables and figures of Gunawan et al. (2020), beside the published values. See docs/paper.md.
#
#     snakemake --snakefile workflow/replicate.smk --cores 4 [--config out=DIR data=forstmann.rda]
#     snakemake --snakefile workflow/replicate.smk --profile slurm

from pathlib import Path

from hlba_hpc.jobs.replication.plan import SETTINGS, command_of, inputs_of, plan_replication, study_file
from hlba_hpc.jobs.replication.settings import FULL, ORIGIN, load_settings

plan_replication(workflow)


include: "rules/common.smk"


workdir: plan.out


settings = load_settings(Path(plan.out, SETTINGS))


rule replicate:
    input:
        "report.html",


include: "rules/paper.smk"


onstart:
    start(plan)


onsuccess:
    print(f"The replication is in {Path(plan.out, 'report.html')}")
