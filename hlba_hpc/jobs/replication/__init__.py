"""The tables and figures of Gunawan et al. (2020), for workflow/replicate.smk."""
