"""Estimators of the log evidence, and their pooling."""
