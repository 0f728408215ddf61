# Does time pressure change people's response threshold, and how many thresholds does it take?
#
# The data are from Forstmann et al. (2008), PNAS 105(45), doi:10.1073/pnas.0805903105: 19 subjects made
# 15,818 decisions about moving dots, under accuracy, neutral and speed instructions. The file is the one
# that the R package pmwg (GPL-3) ships. It is fetched once, into downloads/ beside this file.
# The models are those of Gunawan et al. (2020), doi:10.1016/j.jmp.2020.102368.
#
#     hlba run examples/forstmann/study.yaml --out examples/forstmann/results

preset: paper # their priors and likelihood, in place of our defaults

data:
  path: https://raw.githubusercontent.com/university-of-newcastle-research/pmwg/c69e141b92eacc3779034dd4ca2d19ad6fe602a4/data/forstmann.rda
  sha256: fc6925b5f79393a5956b7f1c4cd2efc3ef442ff56b39c7b2e2ba6464d2ed428f
  recode:
    condition:
      column: condition
      levels: {accuracy: [1], neutral: [2], speed: [3]}
    pace:
      column: condition
      levels: {careful: [accuracy, neutral], speed: [speed]}
    response:
      column: resp
      levels: {left: [1], right: [2]}
    stimulus:
      column: stim
      levels: {left: [1], right: [2]}

models:
  three: {b: ~ 0 + condition}
  two: {b: ~ 0 + pace}
  one: {b: ~ 1}

seed: 1
replicates: 4
