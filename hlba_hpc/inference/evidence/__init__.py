"""Estimators of the log evidence, their pooling, and the comparison of models."""
