# EMC2's default fit of the three-threshold model, then its bridge sampling, on one core.
# Usage: Rscript emc2.R forstmann.csv measurements.csv
suppressPackageStartupMessages(library(EMC2))
paths <- commandArgs(trailingOnly = TRUE)
set.seed(1)

cpu_seconds <- function() sum(proc.time()[c("user.self", "sys.self", "user.child", "sys.child")])

table <- read.csv(paths[1])
trials <- data.frame(
  subjects = factor(table$subject),
  E = factor(table$condition),
  S = factor(table$stimulus),
  R = factor(table$response),
  rt = table$rt
)
model <- design(
  data = trials,
  model = LBA,
  matchfun = function(d) d$S == d$lR,
  formula = list(v ~ 0 + lM, B ~ 0 + E, A ~ 1, t0 ~ 1, sv ~ 1),
  constants = c(sv = log(1)),
  report_p_vector = FALSE
)

emc <- fit(make_emc(trials, model), cores_for_chains = 1)
fit_seconds <- cpu_seconds()
# The bridge sampler fails on an odd number of draws, so each chain then gives up its first.
odd <- chain_n(emc)[1, "sample"] %% 2
log_evidence <- run_bridge_sampling(emc, filter = unname(odd), cores_for_props = 1)
bridge_seconds <- cpu_seconds() - fit_seconds

worst_ess <- function(selection) {
  ess_summary(emc, selection = selection, stat = "min", stat_only = TRUE)
}
write.csv(
  data.frame(
    version = as.character(packageVersion("EMC2")),
    fit_seconds = fit_seconds,
    bridge_seconds = bridge_seconds,
    draws = sum(chain_n(emc)[, "sample"]),
    mean_ess = worst_ess("mu"),
    variance_ess = worst_ess("sigma2"),
    log_evidence = log_evidence
  ),
  paths[2],
  row.names = FALSE
)
