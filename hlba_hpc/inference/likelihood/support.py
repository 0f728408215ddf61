"""Where a subject's likelihood lives: a rough guess, and the walls where it drops to zero."""

from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families.contract import CONTAMINANT, NON_DECISION
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Regression
from hlba_hpc.inputs.design.parameters import owners

_PRESSED = 0.02  # a pressed guess's gap between t0 and the fastest RT, and its SD, as shares of that RT
_MOST_GUESSES = 0.1  # the largest share of the trials that a first guess puts below t0
_MOST_ROWS = 2000  # of a covariate, for a guess


@dataclass(frozen=True)
class Walls:
    """Linear limits normal·α + offset > 0. Along `direction` that slack grows at rate 1.

    One that is left out has a zero normal and an offset of 1. A direction moves no shared parameter.
    """

    normal: Floats  # (walls, parameters)
    offset: Floats  # (walls,)
    direction: Floats  # (walls, varying parameters)

    def given(self, shared: Floats) -> "Walls":
        """For the varying parameters alone."""
        size = self.direction.shape[1]
        own = Walls(self.normal[:, :size], self.offset + self.normal[:, size:] @ shared, self.direction)
        return own.only(np.asarray(self.direction.any(axis=1)))

    def only(self, kept: Flags) -> "Walls":
        return Walls(
            self.normal * kept[:, None], np.where(kept, self.offset, 1.0), self.direction * kept[:, None]
        )


def rough_guess(design: Design, trials: Flags, edge: float | None = None) -> tuple[Floats, Floats]:
    """Parameters that give about these trials' RTs, and a generous SD around each.

    Given one of the `leading_edges`, the guess holds t0 just under that.
    """
    rt, pressed = _times(design, trials), edge is not None
    t0 = 0.5 * leading_edges(design, trials)[-1] if edge is None else (1 - _PRESSED) * edge
    family = design.family
    fixed = {name: float(q.offset.mean()) for name, q in design.quantities.items() if q.link == "fixed"}
    own_values, unit = family.guess(float(np.median(rt) - t0), fixed)
    values = own_values | {NON_DECISION: t0, CONTAMINANT.name: CONTAMINANT.guess}
    centre, spread = np.zeros(len(design.parameters)), np.ones(len(design.parameters))
    for name, whole in design.quantities.items():
        if whole.link == "fixed":
            continue
        if whole.curve is not None:  # no change yet, at the prior's rate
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
                width = 1.2  # so that some chains start near 0
            if pressed and name == NON_DECISION:
                width = _PRESSED
            spread[quantity.columns] = width / np.where(size, size, 1)
    return centre, spread


def leading_edges(design: Design, trials: Flags) -> list[float]:
    """List the times at which these trials' decisions may begin, in rising order.

    With contaminants, each fast trial is a cliff in t0 that a climb seldom crosses. So besides the fastest RT
    there are the one after the widest gap among the fast trials, and that after ten times the share of
    guesses.
    """
    rt, share = np.sort(_times(design, trials)), design.quantities.get(CONTAMINANT.name)
    if share is None or len(rt) < 2:
        return [float(rt[0])]
    guesses = min(10 * float(share.offset.max()), _MOST_GUESSES) if share.link == "fixed" else _MOST_GUESSES
    after_gap = 1 + int(np.argmax(np.diff(rt[: 2 + int(_MOST_GUESSES * len(rt))])))
    edges = [float(rt[0])]
    for edge in np.sort(rt[[after_gap, int(guesses * len(rt))]]).tolist():
        edges += [edge] * (edge > (1 + 5 * _PRESSED) * edges[-1])
    return edges


def _times(design: Design, trials: Flags) -> Floats:
    """Give these trials' RTs, without those of withheld responses unless all are."""
    rt, answered = design.trials.rt[trials], design.trials.response[trials] != TIMEOUT
    return rt[answered] if design.trials.withheld is not None and answered.any() else rt


class Support:
    """One subject's. Its α has the design's parameters in this `order`, of which the first `size` vary."""

    def __init__(self, design: Design, subject: int, order: Ints, size: int) -> None:
        trials, own = design.trials, design.trials.subject == subject
        self._order, self._stated_order, self._size = order, np.argsort(order), size
        self._walls: dict[tuple[int, ...], Walls] = {}
        self.guess, *self.pressed = (
            tuple(part[order] for part in rough_guess(design, own, edge))
            for edge in (None, *leading_edges(design, own))
        )
        self.logged: Flags = np.array([link != "identity" for _, link in owners(design)])[order]

        self._pairs: dict[int, tuple[Regression, Regression]] = {}  # each wall's upper and lower side
        if limit := design.family.limit:
            upper, lower = design.quantities[limit.upper], design.quantities[limit.lower]
            cells = np.unique(design.cell[own])
            self._pairs[0] = upper.on(upper.index[cells].ravel()), lower.on(lower.index[cells].ravel())
        answered = np.flatnonzero(own & (trials.response != TIMEOUT))
        if design.contaminant_window is None and len(answered) and NON_DECISION in design.quantities:
            t0, by_time = design.quantities[NON_DECISION], answered[np.argsort(trials.rt[answered])]
            rows, first = np.unique(
                t0.index[design.cell[by_time], trials.response[by_time]], return_index=True
            )
            fastest = Regression("fixed", 0, np.empty((len(rows), 0)), trials.rt[by_time[first]], t0.index)
            self._pairs[1] = fastest, t0.on(rows)

    def walls(self, alpha: Floats) -> Walls:
        """The limit upper > lower and the limit t0 < RT that are nearest to `alpha`, if they are linear."""
        stated = alpha[self._stated_order]
        rows = tuple(
            int(np.argmax(evaluate(lower, stated) / evaluate(upper, stated))) if len(upper.rows) > 1 else 0
            for upper, lower in self._pairs.values()
        )
        if rows not in self._walls:
            self._walls[rows] = self._walls_in(rows)
        return self._walls[rows]

    def _walls_in(self, rows: tuple[int, ...]) -> Walls:
        size = self._size
        normal, offset, direction = np.zeros((2, len(self._order))), np.ones(2), np.zeros((2, size))
        for (wall, sides), row in zip(self._pairs.items(), rows, strict=True):
            upper, lower = (_logged(side, row, self._order) for side in sides)
            if upper is not None and lower is not None and (upper[0].any() or lower[0].any()):
                normal[wall], offset[wall] = upper[0] - lower[0], upper[1] - lower[1]
                along = -lower[0][:size] if lower[0][:size].any() else upper[0][:size]
                direction[wall] = along / (along @ along or 1.0)
        return Walls(normal, offset, direction)


def _logged(quantity: Regression, row: int, order: Ints) -> tuple[Floats, float] | None:
    """The log of the quantity in this row, as x·α + c, if it has that form."""
    if quantity.curve is not None:
        return None
    x, c = np.zeros(len(order)), float(quantity.offset[row])
    x[quantity.columns] = quantity.rows[row]
    if quantity.link == "log" or (quantity.link == "increments" and np.count_nonzero(x) == 1 == x.sum()):
        return x[order], c
    return (x, np.log(c)) if quantity.link == "fixed" and c > 0 else None
