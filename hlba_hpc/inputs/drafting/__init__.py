"""Drafts of a study file, from the user's own data."""
