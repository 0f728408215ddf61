"""Where a design's likelihood lives: rough guesses from the RTs, and the limits where it drops to zero."""

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.contract import CONTAMINANT, NON_DECISION
from hlba_hpc.inference.likelihood.contract import Guess, LinearLimits, Support
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Regression
from hlba_hpc.inputs.design.parameters import owners

_EDGE_GAP = 0.02  # A peak at a leading edge has t0 within about this share of it, and is about as wide.
_MOST_GUESSES = 0.1  # Real studies seldom have more fast guesses, so no search puts more trials below t0.
_MOST_ROWS = 2000  # So many of a covariate's rows are plenty for a guess.


def support_of(design: Design, subject: int | None, order: Ints, size: int) -> Support:
    """Give a first guess, rival guesses and the limits, for one subject or for all trials together.

    A model that misfits can have a peak with t0 near 0, and narrow ones with t0 just under a leading edge.
    """
    own = np.ones(len(design.cell), bool) if subject is None else design.trials.subject == subject
    guess, *at_edges = (
        Guess(*(part[order] for part in rough_guess(design, own, edge)))
        for edge in (None, *leading_edges(design, own))
    )
    last = at_edges[-1]
    near_zero = Guess(guess.centre + 4 * (guess.centre - last.centre), last.spread)  # t0 is then 1/30 of it.
    is_log = np.array([link != "identity" for _, link in owners(design)])[order]
    rivals = (*at_edges, near_zero) if np.any(last.spread < guess.spread) else ()
    return Support(guess, is_log, rivals, _NearestLimits(design, own, order, size))


def rough_guess(design: Design, trials: Flags, edge: float | None = None) -> tuple[Floats, Floats]:
    """Guess parameters that give about these trials' RTs, and a generous SD around each.

    Given one of the `leading_edges`, the guess holds t0 just under that.
    """
    rt = _rts_without_withheld(design, trials)
    t0 = 0.5 * leading_edges(design, trials)[-1] if edge is None else (1 - _EDGE_GAP) * edge
    family = design.family
    fixed = {name: float(q.offset.mean()) for name, q in design.quantities.items() if q.link == "fixed"}
    own_values, unit = family.guess(float(np.median(rt) - t0), fixed)
    values = own_values | {NON_DECISION: t0, CONTAMINANT.name: CONTAMINANT.guess}
    centre, spread = np.zeros(len(design.parameters)), np.ones(len(design.parameters))
    for name, whole in design.quantities.items():
        if whole.link == "fixed":
            continue
        if whole.curve is not None:  # The guess has no change over trials, and the prior's rate.
            spread[whole.columns], rate = 0.3, whole.columns.stop - 1
            centre[rate], spread[rate] = design.group.prior_mean[rate], 0.7
        quantity = whole.settled
        if len(quantity.rows) > _MOST_ROWS:
            quantity = quantity.on(np.random.default_rng(0).integers(len(quantity.rows), size=_MOST_ROWS))
        rows, value = quantity.rows, values[name]
        is_logged = quantity.link in ("log", "logit")
        linked = np.log(value / (1 - value) if quantity.link == "logit" else value) if is_logged else value
        own = np.linalg.lstsq(rows, linked - quantity.offset)[0]
        if quantity.link == "increments":
            centre[quantity.columns] = np.log(np.maximum(own, 0.1 * value))
        else:
            size = np.sqrt((rows**2).sum(axis=0) / np.maximum(np.count_nonzero(rows, axis=0), 1))
            centre[quantity.columns] = own
            width = 1.5 * unit if quantity.link == "identity" else 0.7
            if quantity.link == "log" and family.quantity(name).vanishes:
                width = 1.2  # Some chains then start near 0.
            if edge is not None and name == NON_DECISION:
                width = _EDGE_GAP
            spread[quantity.columns] = width / np.where(size, size, 1)
    return centre, spread


def leading_edges(design: Design, trials: Flags) -> list[float]:
    """List the times at which these trials' decisions may begin, in rising order.

    With contaminants, each fast trial is a cliff in t0 that a climb seldom crosses. So besides the fastest RT
    there are the one after the widest gap among the fast trials, and that after ten times the share of
    guesses.
    """
    rt, share = np.sort(_rts_without_withheld(design, trials)), design.quantities.get(CONTAMINANT.name)
    if share is None or len(rt) < 2:
        return [float(rt[0])]
    guesses = min(10 * float(share.offset.max()), _MOST_GUESSES) if share.link == "fixed" else _MOST_GUESSES
    after_gap = 1 + int(np.argmax(np.diff(rt[: 2 + int(_MOST_GUESSES * len(rt))])))
    edges = [float(rt[0])]
    for edge in np.sort(rt[[after_gap, int(guesses * len(rt))]]).tolist():
        edges += [edge] * (edge > (1 + 5 * _EDGE_GAP) * edges[-1])
    return edges


def _rts_without_withheld(design: Design, trials: Flags) -> Floats:
    """Give these trials' RTs, without those of withheld responses unless all are."""
    rt, answered = design.trials.rt[trials], design.trials.response[trials] != TIMEOUT
    return rt[answered] if design.trials.withheld is not None and answered.any() else rt


class _NearestLimits:
    """One subject's limits: the family's, such as b > A, and t0 < RT where there are no contaminants."""

    def __init__(self, design: Design, own: Flags, order: Ints, size: int) -> None:
        self._order, self._stated_order, self._size = order, np.argsort(order), size
        self._known: dict[tuple[int, ...], LinearLimits] = {}
        self._sides: list[tuple[Regression, Regression]] = []  # Each limit has an upper and a lower side.
        if limit := design.family.limit:
            upper, lower = design.quantities[limit.upper], design.quantities[limit.lower]
            cells = np.unique(design.cell[own])
            self._sides.append((upper.on(upper.index[cells].ravel()), lower.on(lower.index[cells].ravel())))
        if design.contaminant_window is None and NON_DECISION in design.quantities:
            trials, t0 = design.trials, design.quantities[NON_DECISION]
            answered = np.flatnonzero(own & (trials.response != TIMEOUT))
            by_time = answered[np.argsort(trials.rt[answered])]
            rows, first = np.unique(
                t0.index[design.cell[by_time], trials.response[by_time]], return_index=True
            )
            fastest = Regression("fixed", 0, np.empty((len(rows), 0)), trials.rt[by_time[first]], t0.index)
            self._sides.append((fastest, t0.on(rows)))

    def __call__(self, alpha: Floats) -> LinearLimits:
        """Give each limit in the cell where it is nearest to α. One that isn't linear is switched off."""
        stated = alpha[self._stated_order]
        rows = tuple(
            int(np.argmax(evaluate(lower, stated) / evaluate(upper, stated))) if len(upper.rows) > 1 else 0
            for upper, lower in self._sides
        )
        if rows not in self._known:
            self._known[rows] = self._in_rows(rows)
        return self._known[rows]

    def _in_rows(self, rows: tuple[int, ...]) -> LinearLimits:
        """Write each limit in its row as a linear function of α."""
        size, count = self._size, len(rows)
        normal = np.zeros((count, len(self._order)))
        offset = np.ones(count)
        direction = np.zeros((count, size))
        for k, (sides, row) in enumerate(zip(self._sides, rows, strict=True)):
            upper, lower = (_linear_log(side, row, self._order) for side in sides)
            if upper is not None and lower is not None and (upper[0].any() or lower[0].any()):
                normal[k], offset[k] = upper[0] - lower[0], upper[1] - lower[1]
                along = -lower[0][:size] if lower[0][:size].any() else upper[0][:size]
                direction[k] = along / (along @ along or 1.0)
        return LinearLimits(normal, offset, direction)


def _linear_log(quantity: Regression, row: int, order: Ints) -> tuple[Floats, float] | None:
    """Write the log of the quantity in this row as x·α + c, if it has that form."""
    if quantity.curve is not None or not len(quantity.rows):
        return None
    x, c = np.zeros(len(order)), float(quantity.offset[row])
    x[quantity.columns] = quantity.rows[row]
    if quantity.link == "log" or (quantity.link == "increments" and np.count_nonzero(x) == 1 == x.sum()):
        return x[order], c
    return (x, np.log(c)) if quantity.link == "fixed" and c > 0 else None
