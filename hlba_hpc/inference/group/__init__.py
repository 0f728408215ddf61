"""The group's prior: how subjects' parameters are distributed, and the prior on that distribution."""
