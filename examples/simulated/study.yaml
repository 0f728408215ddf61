# A small simulated study. Eight subjects chose between left and right, and were told to be either fast or
# accurate. Did the instruction change their threshold, their drift rates, or nothing?
#
#     hlba check study.yaml
#     hlba run study.yaml --out results

data:
  path: trials.csv # with the columns subject, rt (seconds), response, stimulus and condition

models:
  threshold: {b: ~ 0 + condition}
  drift: {v: ~ 0 + condition:match}
  no_effect: {b: ~ 1}

seed: 1
replicates: 2
cluster: {ranks: 2} # MPI ranks for each fit

# The truth. trials.csv came from `hlba simulate study.yaml --model threshold`, with these group values.
simulate:
  mean: {"b[accuracy]": 1.4, "b[speed]": 1.0, A: 0.5, "v[correct]": 3.0, "v[error]": 1.2, t0: 0.2}
  sd: 0.12
