# A small simulated study. Eight subjects chose between left and right, and were told to be either fast or
# accurate. Did the instruction change their threshold, their drift rates, or nothing?
#
#     hlba check study.yaml
#     hlba run study.yaml --out results

data:
  path: trials.csv # with the columns subject, rt (seconds), response, stimulus and condition

models: # B is the threshold's height above the start points
  threshold: {B: ~ 0 + condition}
  drift: {v: ~ 0 + condition:match}
  no_effect: {}

seed: 1
replicates: 2
cluster: {ranks: 2} # MPI ranks for each fit

# About the truth: trials.csv was simulated with thresholds B + A of 1.4 and 1.0, and the other values below.
# `hlba simulate study.yaml --model threshold` makes more data like it.
simulate:
  mean: {"B[accuracy]": 0.9, "B[speed]": 0.5, A: 0.5, "v[correct]": 3.0, "v[error]": 1.2, t0: 0.2}
  sd: 0.12
