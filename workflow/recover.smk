# prepare, then fit (data set x model), then aggregate_report. `hlba recover` simulates the data and runs this.

from hlba_hpc.jobs.recovery.plan import RecoveryPlan


include: "rules/common.smk"


plan = RecoveryPlan(**vars(plan))


workdir: plan.out


rule all:
    input:
        plan.report_files,


include: "rules/study.smk"


onstart:
    start(plan)


onsuccess:
    end(plan, True)


onerror:
    end(plan, False)
