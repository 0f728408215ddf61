"""Stored fits and checkpoints."""
