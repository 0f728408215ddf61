#!/bin/bash
# The whole workflow, with Snakemake itself as a batch job, which submits the fits and waits for them:
#
#     sbatch slurm/workflow.sbatch STUDY [--out DIR]
#
# Its time limit has to cover their time in the queue too. If it ends early, submit it again.
#SBATCH --job-name=hlba-workflow
#SBATCH --ntasks=1
#SBATCH --time=1440
#SBATCH --mem-per-cpu=2000M

[ $# -ge 1 ] || { echo "usage: sbatch slurm/workflow.sbatch STUDY [--out DIR]" >&2; exit 2; }

# SLURM runs a copy of this script, so it has to be asked where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o)
profile=${script%/*.sbatch*}
source "$profile/site.sh" || exit 2

# The fits must not inherit this job's allocation. Snakemake would drop SLURM_CONF along with it.
for name in "${!SLURM_@}"; do
    [ "$name" = SLURM_CONF ] || unset "$name"
done
exec hlba run --profile "$profile" "${@:2}" -- "$1"
