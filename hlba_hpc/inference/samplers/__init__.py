"""DT-SMC, PMwG and DE-MCMC: loops over moves."""
