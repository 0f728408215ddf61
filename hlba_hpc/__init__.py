"""Hierarchical Linear Ballistic Accumulator models: fit them and compare them."""
