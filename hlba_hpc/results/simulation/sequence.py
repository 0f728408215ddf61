"""Simulating trial after trial, for a model in which each depends on the one before, or on its number."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hlba_hpc.inputs.design.build import on_trials
from hlba_hpc.inputs.design.history import after, predecessors
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Trials
from hlba_hpc.inputs.schema.model_spec import ModelSpec
from hlba_hpc.inputs.schema.task_spec import TRIAL


def is_sequential(design: Design) -> bool:
    """Say whether a predictor is the trial's number, or comes from the trial before."""
    return any(name == TRIAL or name in design.trials.history for name in design.predictors)


def in_sequence(
    design: Design, model: ModelSpec, draw: Callable[[Design], tuple[Trials, int]]
) -> tuple[Trials, int]:
    """Draw every trial once for each response that the one before may get, and follow one path.

    `draw` gives a design's trials, and a count of those that it drew again.
    """
    trials, count = design.trials, len(design.cell)
    responses = [*range(len(trials.responses)), TIMEOUT] if trials.history else [TIMEOUT]
    drawn = [draw(on_trials(design, model, after(trials, np.full(count, each)))) for each in responses]
    rt, response = (np.array([getattr(own, part) for own, _ in drawn]) for part in ("rt", "response"))
    path, options = [-1] * count, response.T.tolist()  # Version −1 of a trial follows a time-out.
    for trial, before in enumerate(predecessors(trials.subject, trials.subject).tolist()):
        if before >= 0 and trials.history:
            path[trial] = options[before][path[before]]
    chosen = (np.array(path), np.arange(count))
    redrawn = round(np.mean([number for _, number in drawn]))
    return after(replace(trials, rt=rt[chosen], response=response[chosen]), response[chosen]), redrawn
