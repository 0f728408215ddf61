"""A model's parameters, and the names by which a study file picks them."""

from collections.abc import Sequence
from dataclasses import dataclass

from hlba_hpc.inputs.design.model_arrays import Design, Link
from hlba_hpc.inputs.schema.mistakes import Mistake, suggestion


@dataclass(frozen=True)
class Parameter:
    name: str
    quantity: str
    link: Link
    is_effect: bool  # a difference or a slope, as against the value of a cell
    rate_prior: float | None = None  # for a curve's rate, the default prior mean of its log
    level: str = ""  # of `match`, where it enters just one
    is_step: bool = False  # from one ordered level up to the next


def pick(parameters: Sequence[Parameter], name: str, *key: str) -> list[int]:
    """The positions of a quantity's parameters, or of the one parameter with this name."""
    found = [d for d, parameter in enumerate(parameters) if name in (parameter.quantity, parameter.name)]
    if not found:
        known = dict.fromkeys(word for p in parameters for word in (p.quantity, p.name))
        raise Mistake(f"the model estimates no {name!r}. {suggestion(name, known)}", *key)
    return found


def owners(design: Design) -> list[tuple[str, Link]]:
    """Each parameter's quantity and link."""
    return [
        (name, "log" if q.curve and column == q.columns.stop - 1 else q.link)
        for name, q in design.quantities.items()
        for column in range(q.first, q.columns.stop)
    ]
