"""The samplers' one link to checkpoints and progress bars."""

import time
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

State = TypeVar("State")


class Journal:
    """Runs the phases of a fit, step by step. Subclasses store the steps and show them.

    A fit is a fixed sequence of named phases. A phase's state is a frozen dataclass of arrays, numbers
    and such dataclasses, and a step is a pure function of it, so a resumed run equals an unbroken one.
    Within a state, each `hlba_hpc.inference.moves.cloud.Cloud` holds only this rank's share of the particles
    (`world.collect` joins its arrays, `world.share` cuts them again). All else is the same on all ranks.
    Every rank makes the same calls in the same order, so the hooks may use collectives.
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    def run(
        self,
        phase: str,
        kind: type[State],
        start: Callable[[], State],
        step: Callable[[State], State],
        progress: Callable[[State], float],
    ) -> State:
        """Step until `progress` reaches 1, from the stored state if there is one."""
        clock = time.perf_counter()
        state = self.recall(phase, kind)
        if state is None:
            state = _in_c_order(start())
        while True:
            now = time.perf_counter()
            self.seconds[phase] = self.seconds.get(phase, 0.0) + now - clock
            clock = now
            done = progress(state)
            self.record(phase, state, done)
            if done >= 1:
                return state
            state = _in_c_order(step(state))

    def recall(self, phase: str, kind: type[State]) -> State | None:
        """The phase's latest state in an earlier, broken run. Finished phases are recalled too."""
        return None

    def record(self, phase: str, state: object, done: float) -> None:
        """Called at the start of a phase and after each step, with the share of it that is done."""


def _in_c_order(value: Any) -> Any:
    """Files and MPI deliver arrays in C order, and NumPy's sums round differently in another."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{field.name: _in_c_order(getattr(value, field.name)) for field in fields(value)}
        )
    return np.asarray(value, order="C") if isinstance(value, np.ndarray) else value
