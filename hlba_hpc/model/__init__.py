"""The hierarchical model: subject likelihoods and the group level."""
