"""This is the racing diffusion model."""
