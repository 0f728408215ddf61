"""Check that a user's density, survivor function and simulator describe the same trials.

A constant that is left out of a density changes no estimate, but shifts the evidence by a lot.
"""

from collections.abc import Collection, Iterator

import numpy as np

from hlba_hpc.families.calling import log_outcomes, simulated
from hlba_hpc.families.contract import NON_DECISION, Family, has_survivor

_TRIALS = 10_000
_TOLERANCE = 0.03  # For a probability, this is six of the simulation's standard errors.
_TIMES = np.geomspace(1e-7, 1e4, 4000)  # seconds after t0
_T0 = 0.2


def disagreements(family: Family, responses: int, varying: Collection[str]) -> Iterator[str]:
    """Yield a warning for each of the family's methods that disagrees with its simulator.

    They are compared at the quantities' guesses. Those that are `varying` differ a little by response.
    """
    rows = {
        q.name: np.full(responses, _T0)
        if q.name == NON_DECISION
        else q.guess * np.linspace(1, 0.8 if q.name in varying else 1, responses)
        for q in family.quantities
    }
    values = {name: np.tile(row, (len(_TIMES), 1)) for name, row in rows.items()}
    many = {name: np.tile(row, (_TRIALS, 1)) for name, row in rows.items()}
    rt, response = simulated(family, many, np.random.default_rng(0))
    times = _TIMES + _T0 * (NON_DECISION in rows)

    def warning_if_apart(method: str, stated: np.ndarray, drawn: np.ndarray, event: str) -> Iterator[str]:
        worst = np.abs(stated - drawn).argmax()
        if abs(stated[worst] - drawn[worst]) > _TOLERANCE:
            yield (
                f"The family {family.name} disagrees with itself: at its quantities' guesses, the chance of "
                f"{event} by {times[worst]:.3g} s is {stated[worst]:.2f} from `{method}` and "
                f"{drawn[worst]:.2f} from `simulate`. If `{method}` is wrong, or lacks a constant, the "
                "evidence is wrong too."
            )

    for k in range(responses):
        density = np.exp(log_outcomes(family, times, np.full(len(times), k), values))
        integral = np.r_[0, np.cumsum(np.diff(times) * (density[1:] + density[:-1]) / 2)]
        drawn = np.searchsorted(np.sort(rt[response == k]), times) / _TRIALS
        if found := list(warning_if_apart("log_density", integral, drawn, f"response {k}")):
            yield from found
            break
    if has_survivor(family):
        survivor = np.exp(log_outcomes(family, times, np.full(len(times), -1), values))
        drawn = 1 - np.searchsorted(np.sort(rt), times) / _TRIALS
        yield from warning_if_apart("log_survivor", survivor, drawn, "no response")
