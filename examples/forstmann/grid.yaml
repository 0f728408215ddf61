# Which parameters does time pressure change? Threshold, drift rates and non-decision time each get one value,
# two (careful against speed) or three, which makes 27 models. study.yaml, beside this file, credits the data.
#
#     hlba run examples/forstmann/grid.yaml --out examples/forstmann/grid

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

grid:
  B: [~ 1, ~ 0 + pace, ~ 0 + condition]
  v: [~ 0 + match, ~ 0 + pace:match, ~ 0 + condition:match]
  t0: [~ 1, ~ 0 + pace, ~ 0 + condition]

hypotheses:
  alike: {model: B-condition, test: "B[neutral] = B[accuracy]"}
  hurried: {model: B-condition, test: "B[speed] < B[accuracy]"}
