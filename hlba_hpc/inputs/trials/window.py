"""The RT window: for each row, the times outside which the study would have left its response out.

Every rule that leaves trials out for their time narrows this one window, and the likelihood is conditional on
it.
"""

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.schema.exclusion_spec import Comparison
from hlba_hpc.inputs.tables.table import first_row
from hlba_hpc.inputs.trials.exclusions import Selection, meets, rule_in_words
from hlba_hpc.wording import quoted

UNITS = "In `data.rt_window` a number is in seconds, whatever `rt_unit` says, and a column is in `rt_unit`."


def apply_window(selection: Selection, window: Floats, rt: Floats, responded: Flags) -> None:
    """Drop what lies outside `rt_window`, whose ends are in seconds. `responded` came before any deadline."""
    assert selection.spec.rt_window is not None
    low, high = window.T
    if (odd := selection.kept & ~((low >= 0) & (low < high))).any():
        raise selection.table.refuse(
            odd,
            f"the RT window is from {low[first_row(odd)]:g} to {high[first_row(odd)]:g} s",
            f"It needs 0 <= lowest < highest. {UNITS}",
        )
    ends = selection.spec.rt_window
    lowest, highest = (quoted(end) if isinstance(end, str) else f"{end:g} s" for end in ends)
    selection.drop(responded & (rt < low), f"rt below {lowest}", UNITS)
    selection.drop(responded & (rt > high), f"rt above {highest}", UNITS)


def stated_limits(selection: Selection, rt: Floats) -> tuple[float, float]:
    """Find the limits that `rt_range` and any comparisons on the RT column set. `rt` are the kept times."""
    limits = [selection.spec.rt_range or (0.0, np.inf)]
    for key, rule in _rt_comparisons(selection) if len(rt) else ():
        limits.append(_allowed_interval(selection, key, rule, rt))
    return max(low for low, _ in limits), min(high for _, high in limits)


def has_cuts(selection: Selection, response: str) -> bool:
    """Tell whether any rule but `rt_window` leaves trials out for their time."""
    spec = selection.spec
    is_trimmed = bool(spec.rt_range or spec.rt_outliers or _rt_comparisons(selection))
    return is_trimmed or lost_timeouts(selection, response)


def _rt_comparisons(selection: Selection) -> list[tuple[str, Comparison]]:
    """Find the comparisons on the RT column, each with the key that it stands under."""
    spec = selection.spec
    return [
        (key, rule)
        for key, rules in (("keep", spec.keep), ("exclude", spec.exclude))
        for name, rule in rules.items()
        if isinstance(rule, Comparison) and header_key(name) == header_key(spec.rt)
    ]


def _allowed_interval(selection: Selection, key: str, rule: Comparison, rt: Floats) -> tuple[float, float]:
    """Find the stretch of times that a comparison leaves, and that holds these RTs."""
    spec = selection.spec
    unit = 1000 if spec.rt_unit == "ms" else 1
    edges = np.unique([0.0, *(abs(bound) for bound in rule.bounds.values()), np.inf])
    inside = np.minimum((edges[:-1] + edges[1:]) / 2, 2 * edges[-2] + 1)
    signs = (1, -1) if spec.signed_rt else (1,)
    left, *mirrored = (meets(rule, sign * inside) == (key == "keep") for sign in signs)
    changes = np.flatnonzero(np.diff(np.r_[False, left, False])).reshape(-1, 2)
    for low, high in np.round(edges[changes] / unit, 9).tolist():
        if low <= rt.min() and rt.max() <= high and all((own == left).all() for own in mirrored):
            return low, high
    raise InputError(
        f"`data.{key}` has the rule that {quoted(spec.rt)} is {rule_in_words(rule)}. That doesn't leave one "
        "stretch of times for all responses, so the likelihood can't allow for it. Give the shortest and the "
        "longest time to keep instead, in seconds, as in `rt_range: [0.2, 3]`."
    )


def lost_timeouts(selection: Selection, response: str) -> bool:
    """Tell whether rows were dropped for having no usable response or time, as time-outs have."""
    spec = selection.spec
    names = {spec.rt, response, *([spec.recode[response].column] if response in spec.recode else [])}
    return selection.timeouts_dropped or any(selection.dropped_by[name] for name in names)
