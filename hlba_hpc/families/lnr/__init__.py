"""This is the log-normal race."""
