# As full.yaml, with fewer replicates, shorter chains and one simulated data set.

seed: 1
subjects: [19]
trials: 1000
replicates: 3

smc: {}
pmwg: {preset: paper, burn_in: 100, adaptation: 200, iterations: 1000}
diagonal: {chains: 1, iterations: 2000}
ladder: {ladder: 30}
demcmc: {preset: paper}
