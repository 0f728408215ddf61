"""A study so small that averaging the likelihood over the prior gives its evidence and posterior."""

from functools import cache

import numpy as np

from tests.truth import prior
from tests.truth.cases import only
from tests.truth.simulation import Case

# The priors put a good share of their mass beyond both b = A and t0 = RT.
PRIORS = {
    "b": {"mean": 0.1, "sd": 0.2},
    "A": {"mean": -0.2, "sd": 0.2},
    "t0": {"mean": -1.5, "sd": 0.2},
    "effects": {"sd": 0.2},
    "nu": 8,
    "scale": 0.2,
}
TINY = Case(
    "tiny",
    only(b="~ 1", A="~ 1", t0="~ 1", covariance="full", priors=PRIORS, between={"b": "~ group"}),
    {"b": 1.1, "A": 0.8, "t0": 0.22},
    spread=0.05,
    subjects=3,
    trials=3,
)


@cache
def brute_force():
    """The log evidence and its standard error."""
    return prior.averaged_evidence(TINY.design(), np.random.default_rng(1), 300_000)
