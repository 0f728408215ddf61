"""This is the Linear Ballistic Accumulator."""
