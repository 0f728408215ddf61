"""The exclusions that look at a subject's other trials: their first ones, their accuracy and their spread."""

from collections.abc import Iterator, Sequence

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.inputs.trials.responses import Choices
from hlba_hpc.wording import counted

_MAD_TO_SD = 1.4826  # This is 1 / Φ⁻¹(3/4), as in R's mad.


def drop_first_trials(selection: Selection) -> None:
    if (rule := selection.spec.exclude_first) is None:
        return
    early = np.zeros_like(selection.kept)
    for rows in _kept_rows_by_subject(selection, rule.per):
        early[rows[: rule.trials]] = True
    trials = "trial" if rule.trials == 1 else counted(rule.trials, "trial")
    reason = f"the first {trials} of each {' and '.join(['subject', *rule.per])}"
    selection.drop(early, reason, "Check `data.exclude_first`.")


def drop_inaccurate(selection: Selection, choices: Choices, timeout: Flags) -> None:
    """Drop the subjects whose share of correct responses, without time-outs, is below `min_accuracy`."""
    if (least := selection.spec.min_accuracy) is None:
        return
    if (choices.stimulus < 0).all():
        raise InputError(
            "`data.min_accuracy` needs to know which responses were correct. Name that column in "
            "`data.stimulus` or `data.correct`."
        )
    right, scored, poor = np.zeros((3, len(timeout)), bool)
    given = choices.response
    if choices.withheld is not None:
        given, timeout = np.where(given == TIMEOUT, choices.withheld, given), np.zeros_like(timeout)
    right[selection.kept], scored[selection.kept] = given == choices.stimulus, choices.stimulus >= 0
    count = 0
    for rows in _kept_rows_by_subject(selection, ()):
        answered = rows[~timeout[rows] & scored[rows]]
        if scored[rows].any() and (not len(answered) or right[answered].mean() < least):
            poor[rows], count = True, count + 1
    reason = f"{counted(count, 'subject')} with accuracy below {100 * least:g}%"
    selection.drop(poor, reason, "`data.min_accuracy` is a share, such as 0.6.")


def drop_outliers(selection: Selection, rt: Floats, timeout: Flags) -> Floats | None:
    """Drop outlying RTs in one pass, over correct responses and errors. Return each row's limits."""
    if (rule := selection.spec.rt_outliers) is None:
        return None
    far, limits = np.zeros_like(timeout), np.tile([0.0, np.inf], (len(rt), 1))
    for group in _kept_rows_by_subject(selection, rule.per):
        if len(rows := group[~timeout[group]]) < 2:
            continue
        centre = rt[rows].mean() if rule.sd else np.median(rt[rows])
        distance = np.abs(rt[rows] - centre)
        spread = rt[rows].std(ddof=1) if rule.sd else _MAD_TO_SD * np.median(distance)
        if spread > 1e-9:
            reach = (rule.sd or rule.mad or 0) * spread
            far[rows] = distance > reach
            limits[group] = np.round([max(centre - reach, 0.0), centre + reach], 9)
    limit = f"{rule.sd:g} SD from the mean" if rule.sd else f"{rule.mad:g} MAD from the median"
    reason = f"rt more than {limit} of its {' and '.join(['subject', *rule.per])}"
    selection.drop(far, reason, "Check `data.rt_outliers`.")
    return limits


def _kept_rows_by_subject(selection: Selection, per: Sequence[str]) -> Iterator[Ints]:
    """Yield the numbers of the kept rows, in order, for each subject and each level of `per`."""
    numbers = np.flatnonzero(selection.kept)
    columns = [selection.table.columns[name] for name in (selection.spec.subject, *per)]
    keys = np.array([column.coding(selection.kept)[numbers] for column in columns])
    order = np.lexsort(keys)  # The sort is stable, so each group keeps the table's order.
    starts = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    yield from np.split(numbers[order], starts)
