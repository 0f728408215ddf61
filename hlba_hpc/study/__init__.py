"""Turns a study file and its tables into plain arrays."""
