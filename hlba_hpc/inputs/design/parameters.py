"""A model's parameters, and the names by which a study file picks them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.model_arrays import Design, Link
from hlba_hpc.inputs.schema.mistakes import Mistake, suggestion


@dataclass(frozen=True)
class Parameter:
    name: str
    quantity: str
    link: Link
    is_effect: bool  # An effect is a difference or a slope, and not the value of a cell.
    level: str = ""  # It enters just this level of `match`, if one is named.
    is_step: bool = False  # A step goes from one ordered level up to the next.
    rate_prior: float | None = None  # A curve's log rate has this prior mean by default.


def positions_of(parameters: Sequence[Parameter], name: str, *key: str) -> list[int]:
    """Find the positions of a quantity's parameters, or of the one parameter with this name."""
    found = [d for d, parameter in enumerate(parameters) if name in (parameter.quantity, parameter.name)]
    if not found:
        known = dict.fromkeys(word for p in parameters for word in (p.quantity, p.name))
        raise Mistake(f"the model estimates no {name!r}. {suggestion(name, known)}", *key)
    return found


def inverse_link(link: Link, values: Floats) -> Floats:
    """Turn values on the sampling scale into values on the natural scale."""
    with np.errstate(over="ignore"):
        if link == "logit":
            return 1 / (1 + np.exp(-values))
        return values if link in ("identity", "fixed") else np.exp(values)


def owners(design: Design) -> list[tuple[str, Link]]:
    """List each parameter's quantity and link."""
    return [
        (name, "log" if q.curve and column == q.columns.stop - 1 else q.link)
        for name, q in design.quantities.items()
        for column in range(q.first, q.columns.stop)
    ]
