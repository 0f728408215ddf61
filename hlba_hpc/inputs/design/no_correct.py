"""A model's layout where some trials have a correct response and others have none, as at zero coherence.

Neither response can be favoured there for being correct. So a drift that points to the correct response is
zero, and in a race every accumulator has a third level of `match`.
"""

from collections.abc import Sequence

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.families.contract import Quantity
from hlba_hpc.inputs.design.cells import on_rows
from hlba_hpc.inputs.design.contrasts import Column
from hlba_hpc.inputs.design.identification import dependent_columns
from hlba_hpc.inputs.design.model_arrays import NEITHER, Design, Trials
from hlba_hpc.inputs.schema.model_spec import Estimated

LOG_OF_ZERO = -100.0  # This stands for minus infinity, which sums of products can't carry.


def is_zero_on_some(quantity: Quantity, trials: Trials) -> bool:
    """Tell whether a quantity points to the correct response, and some trials lack one."""
    return quantity.towards == "correct" and trials.is_partly_scored


def where_formula_holds(design: Design, name: str) -> Design:
    """Return the design without the trials on which this quantity is zero whatever its parameters."""
    if not is_zero_on_some(design.family.quantity(name), design.trials):
        return design
    return on_rows(design, np.flatnonzero(design.trials.stimulus >= 0))


def informed(
    rows: Floats, columns: Sequence[Column], of_curve: int, scored: Flags | None, setting: Estimated
) -> Flags:
    """Mark a quantity's columns that stand for something in these trials. The last `of_curve` are a curve's.

    `scored` marks the rows on which it isn't zero, if it is on any.
    """
    kept, count = np.ones(len(columns), bool), len(columns) - of_curve
    for own in (slice(count), slice(count, -1)):
        if scored is None:
            kept[own] = _informed_by_match(rows[:, own], columns[own])
        elif columns[own]:
            kept[own] = _informed_by_scored(rows[:, own], columns[own], scored, setting.coding == "treatment")
    return kept | ~kept[:count].any()  # With nothing left, the check of the rank says why.


def _informed_by_scored(rows: Floats, columns: Sequence[Column], scored: Flags, may_shift: bool) -> Flags:
    """Mark the columns that the `scored` rows need.

    If the reference level is never scored, its drift is zero. With `may_shift` its columns then go too, which
    leaves the others as differences from that level. A covariate's own slope is never left out.
    """
    spare = ~rows[scored].any(axis=0) | (may_shift and not dependent_columns(rows))
    spare = spare & np.array(
        [any(part.weights is not None for part in column.parts) or not column.parts for column in columns]
    )
    return _without_spare(rows[scored], np.flatnonzero(spare).tolist())


def _informed_by_match(rows: Floats, columns: Sequence[Column]) -> Flags:
    """Mark the columns to keep. One of `match` goes if no trial has it, or if others stand for it."""
    spare = [
        k
        for k, column in enumerate(columns)
        for part in column.parts
        if part.variable == "match" and (part.label.startswith(NEITHER) or not rows[:, k].any())
    ]
    return _without_spare(rows, spare[::-1])


def _without_spare(rows: Floats, spare: list[int]) -> Flags:
    """Mark the columns that are left when each spare one goes in turn, if it follows from the others."""
    kept, root = np.ones(rows.shape[1], bool), np.asarray(np.linalg.qr(rows, "r") if spare else rows)
    for k in spare:
        kept[k] = k not in np.flatnonzero(kept)[dependent_columns(root[:, kept])]
    return kept
