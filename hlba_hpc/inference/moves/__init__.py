"""Markov moves and their proposals, shared by every sampler."""
