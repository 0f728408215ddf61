"""Simulated data: from a fit, from stated group values, or from the prior."""
