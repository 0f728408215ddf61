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
    Within a state, `Particles` and `Trace` hold only this rank's share of the particles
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

    def once(self, phase: str, kind: type[State], work: Callable[[], State]) -> State:
        """Run a phase that has a single step."""
        return self.run(phase, kind, work, lambda state: state, lambda _: 1.0)

    def recall(self, phase: str, kind: type[State]) -> State | None:
        """Give the phase's latest state in an earlier, broken run, even if the phase had finished."""
        return None

    def record(self, phase: str, state: object, done: float) -> None:
        """Take note of a phase's state and the share of it that is done, at its start and after each step."""


def _in_c_order(value: Any) -> Any:
    """Put a state's arrays in C order, as files and MPI do, since sums round differently in another."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{field.name: _in_c_order(getattr(value, field.name)) for field in fields(value)}
        )
    return np.asarray(value, order="C") if isinstance(value, np.ndarray) else value
