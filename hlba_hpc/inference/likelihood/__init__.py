"""Each subject's likelihood, and the cheaper surrogates that guide the samplers."""
