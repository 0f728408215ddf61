# The replication of Gunawan et al. (2020) at the paper's size. docs/paper.md explains it.
#
#     snakemake --snakefile workflow/replicate.smk --cores 4 --configfile examples/paper/full.yaml

seed: 1
subjects: [19, 50, 100] # one simulated data set for each
trials: 1000 # for each simulated subject
replicates: 10 # of each DT-SMC fit

# Each of these takes the keys of a sampler's section in a study file.
smc: {} # {preset: paper} is the paper's tuning, and costs over a hundred times as much
pmwg: {preset: paper} # the full model
diagonal: {chains: 1, iterations: 4000} # PMwG for the diagonal model
ladder: {ladder: 30} # PMwG for bridge sampling and thermodynamic integration
demcmc: {preset: paper}
