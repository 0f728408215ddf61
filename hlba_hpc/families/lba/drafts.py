"""Name the LBA's quantities, and hold the comments on them, for the draft of a study file."""

THRESHOLD = "B"
DRIFT = "v"
NOTES = (
    "Rival models to start from. B is the threshold's height above A.",
    "What a model leaves out has its default: B: ~ 1, A: ~ 1, v: ~ 0 + match, t0: ~ 1, sv: 1.",
)
