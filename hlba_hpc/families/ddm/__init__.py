"""This is the diffusion decision model."""
