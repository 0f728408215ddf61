"""Trials from a plain random walk, which owes nothing to the package."""

from functools import cache

import numpy as np
import pandas as pd

from hlba_hpc.inputs.study.study import study_from_frame

SIDES = np.array(["left", "right"], object)


@cache
def dots(levels=(-1, -0.5, -0.25, 0.25, 0.5, 1), subjects=5, trials=120, z=0.5):
    """The drift is twice `signed`, with a = 1.3 and t0 = 0.3. At 0 the stimulus is none."""
    rng, step = np.random.default_rng(1), 0.001
    signed = np.resize(np.array(levels, float), subjects * trials)
    place, time = np.full(len(signed), 1.3 * z), np.full(len(signed), 0.3)
    while (going := (place > 0) & (place < 1.3)).any():
        place[going] += 2 * signed[going] * step + np.sqrt(step) * rng.standard_normal(going.sum())
        time[going] += step
    stimulus, response = np.where(signed == 0, "none", SIDES[(signed > 0) * 1]), SIDES[(place > 0) * 1]
    return pd.DataFrame(
        {
            "subject": np.repeat([f"s{j}" for j in range(subjects)], trials),
            "signed": signed,
            "size": np.abs(signed),
            "cue": rng.choice(["a", "b"], len(signed)),
            "stimulus": stimulus,
            "response": response,
            "rt": time + rng.uniform(0, step, len(time)),
        }
    )


def design_of(frame, model, **data):
    return study_from_frame(frame, {"m": model}, data=data).design("m")
