"""The errors that users see as a message, with no traceback."""


class InputError(ValueError):
    """A mistake in what the user gave us. The message names the file, the place and the remedy."""


class SamplingError(RuntimeError):
    """A sampler could not go on. The message says why, and what to try."""
