"""Stored fits, checkpoints and summaries."""
