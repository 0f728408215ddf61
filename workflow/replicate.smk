# The tables and figures of Gunawan et al. (2020), beside the published values. See docs/paper.md.
#
#     snakemake --snakefile workflow/replicate.smk --cores 4 [--config out=DIR data=forstmann.rda]
#     snakemake --snakefile workflow/replicate.smk --profile slurm

from pathlib import Path

from hlba_hpc.jobs.replication.plan import SETTINGS, input_files, plan_replication, study_file
from hlba_hpc.jobs.replication.settings import FULL, ORIGIN, load_settings
from hlba_hpc.jobs.workflow import find_plan, on_start

plan = find_plan(workflow, plan_replication)


include: "rules/common.smk"


workdir: plan.out


settings = load_settings(Path(plan.out, SETTINGS))


rule replicate:
    input:
        "report.html",
        VERDICT,


include: "rules/paper.smk"


onstart:
    on_start(plan)


onsuccess:
    print(f"The replication is in {Path(plan.out, 'report.html')}")
