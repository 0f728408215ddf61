"""The Markov moves that every sampler shares."""
