"""This package has the model families. `contract` says what one is, and each has a folder of its own."""
