"""Studies under the default prior and likelihood that are small enough for brute force."""

import zlib
from dataclasses import replace
from functools import cache

import numpy as np

from hlba_hpc.inputs.study.study import study_from_frame
from tests.truth.default_model import FIXED, Model, log_evidence

THREE_LEVELS = Model(("B", "t0"), by_condition=("B",))
UNDER_B = Model(("b", "A"), by_condition=("b",))
MODELS = {
    "three_levels": THREE_LEVELS,
    "window": replace(THREE_LEVELS, window=(0.4, 1.1)),
    "drifts": Model(("B", "v[correct]", "v[error]"), by_condition=("B",)),
    "between_groups": replace(THREE_LEVELS, between=("B",)),
    "between_ages": Model(("B", "t0"), between=("B", "t0"), predictor="age", subjects=4),
    "shared_baseline": replace(THREE_LEVELS, shared=("t0",)),
    "shared_effect": replace(THREE_LEVELS, shared=("B",)),
    "diagonal": replace(THREE_LEVELS, by_condition=("B", "t0"), covariance="diagonal"),
    "no_hierarchy": replace(THREE_LEVELS, hierarchical=False),
    "under_b": UNDER_B,
    "under_b_between": replace(UNDER_B, between=("b",), shared=("A",), covariance="diagonal"),
    "under_b_no_hierarchy": replace(UNDER_B, hierarchical=False),
}


def table_of(name, trials=6):
    """Thresholds differ greatly between conditions and groups, and one trial is very fast if t0 is free."""
    model, rng = MODELS[name], np.random.default_rng(zlib.crc32(name.encode()))
    window = model.window[0], min(model.window[1], 2.5)
    source = Model(("B",), by_condition=("B",), window=window, subjects=model.subjects)
    is_patient = np.arange(model.subjects)[:, None] % 2
    logs = np.log(FIXED["B"]) + np.array([0.6, 0, -1.0]) + 0.6 * is_patient * bool(model.between)
    rt, is_correct = source.trials(rng, logs, trials)
    if "t0" in model.free:
        rt[0] = model.window[0] + 0.03
    return model.table(rt.round(4), is_correct)


def study_of(model, frame, **keys):
    stated, own = model.keys()
    return study_from_frame(frame, {"m": stated}, **own, **keys)


@cache
def brute_force(name, batches, **changes):
    """Give the log evidence and its standard error, of this model or of one with these changes."""
    return log_evidence(replace(MODELS[name], **changes), table_of(name), np.random.default_rng(1), batches)
