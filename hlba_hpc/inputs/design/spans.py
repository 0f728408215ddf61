"""Splitting the space that a formula spans into a baseline and one set of contrasts for each term.

The split depends on that space alone: not on the formula's coding, the order of levels, or a covariate's zero
and unit. So a prior that is the same in every direction of each part belongs to the model, and not to its
spelling. This is the construction of Rouder, Morey, Speckman and Province (2012), taken to any formula.

The part for a set of variables holds the functions in the span that depend on those variables only, and are
orthogonal to all that depend on fewer. Every cell of the factors has the same weight. `match` is no effect:
where the span allows, each of its levels has parts of its own.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, NEITHER

_TOLERANCE = 1e-7  # A unit vector that is this near to a space lies in it.
_LEVELS = (*MATCH_LEVELS, NEITHER)


@dataclass(frozen=True)
class Part:
    """A baseline, which has no variables, or the contrasts of one term.

    One unit of a baseline adds 1 to its cells. Contrasts that are independent with an SD of 1 give that SD to
    the difference between two levels, to the change over two SDs of a covariate, and to a difference of two
    such differences.
    """

    variables: tuple[str, ...]
    level: str  # The part is for this level of `match`, or for all if this is empty.
    basis: Floats  # (columns, contrasts)
    sets_size: bool  # It is a baseline, or stands in for one, as in `~ 0 + x`.
    per_unit: float  # With this SD of the contrasts, the slope per unit of the covariates has an SD of 1.


class Span:
    """The span of a model matrix, whose rows each stand for `counts` trials with the values in `table`."""

    def __init__(
        self,
        matrix: Floats,
        offset: Floats,
        table: Mapping[str, Ints | Floats],
        counts: Floats,
        terms: Sequence[tuple[str, ...]],
    ) -> None:
        self._names_match = any("match" in term for term in terms)
        self._terms = _subsets({name for name in term if name != "match"} for term in terms)
        numbers = {name: values for name, values in table.items() if values.dtype.kind == "f"}
        # A covariate with two values is a factor by another spelling.
        factors = {name: x for name, x in table.items() if name not in numbers or _has_two_values(x)}
        cell, example = combinations(factors.values(), len(matrix))
        weights = counts / np.bincount(cell, counts)[cell]
        self._moments = {name: _mean_and_sd(values, weights) for name, values in numbers.items()}
        continuous = {name: moments for name, moments in self._moments.items() if name not in factors}
        standard = {name: (numbers[name] - mean) / sd for name, (mean, sd) in continuous.items()}
        self._products = _subsets(set(term) & set(standard) for term in self._terms)
        products = [math.prod((standard[x] for x in own), start=np.ones(len(cell))) for own in self._products]

        # Within a cell, every column is a sum of those products. So a few rows have all the inner products.
        whole = np.column_stack([*products, offset, matrix]) * np.sqrt(weights)[:, None]
        members = np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
        roots = [np.linalg.qr(whole[own], "r")[: len(products)] for own in members]
        self._cell = np.repeat(np.arange(len(roots)), [len(root) for root in roots])
        self._factors = {name: codes[example][self._cell] for name, codes in factors.items()}
        self._values, offsets, self._matrix = np.hsplit(np.vstack(roots), [len(products), len(products) + 1])
        self._offset = offsets[:, 0]

    def parts(self, columns: Ints) -> list[Part]:
        """Split these columns' span, with baselines first. Cells that none of them enters are left out."""
        rows, (axes, back) = self._rows_entered_by(columns), self._orthonormal(columns)
        within: dict[tuple[frozenset[str], str], Floats] = {}
        chosen: Floats = np.empty((len(columns), 0))
        parts: list[Part] = []
        for variables, level in self._candidates(parts):
            if chosen.shape[1] == len(columns):
                break
            own = rows & self._rows_at_level(level)
            space = _column_space((self._spanning_columns(variables) * own[:, None])[rows])
            inside = within[frozenset(variables), level] = _split(axes, space)[0]
            lower = [
                known
                for (fewer, at), known in within.items()
                if fewer <= set(variables) and level in ("", at) and known is not inside
            ]
            below = _column_space(np.hstack([chosen[:, :0], *lower]))
            new = inside @ _split(inside, below)[1]
            # Where variables are aliased, the first keeps what they share.
            new = new @ _split(new, chosen)[1]
            if new.shape[1]:
                chosen = _column_space(np.hstack([chosen, new]))
                basis = back @ new * math.sqrt(len(np.unique(self._cell[own])))
                sets_size = not variables or not (below.shape[1] or any(not p.variables for p in parts))
                oriented = _oriented(basis, self.sizes(columns))
                parts.append(self._scaled_part(variables, level, oriented, sets_size))
        return parts

    def flat(self, columns: Ints) -> tuple[Floats, Floats]:
        """Find the coefficients that come nearest to 1 in every cell, and those that best undo the offset."""
        rows, (axes, back) = self._rows_entered_by(columns), self._orthonormal(columns)
        return back @ axes.T @ self._values[rows, 0], -back @ axes.T @ self._offset[rows]

    def sizes(self, columns: Ints) -> Floats:
        """Give each column's root mean square, over the cells that it enters."""
        cells = [len(np.unique(self._cell[self._rows_entered_by(np.array([column]))])) for column in columns]
        return np.linalg.norm(self._matrix[:, columns], axis=0) / np.sqrt(cells)

    def _rows_entered_by(self, columns: Ints) -> Flags:
        """Mark the rows of every cell in which some of these columns isn't zero."""
        return np.isin(self._cell, self._cell[self._matrix[:, columns].any(axis=1)])

    def _orthonormal(self, columns: Ints) -> tuple[Floats, Floats]:
        """Give axes of the span, and the matrix that turns a point on them into coefficients."""
        axes, triangle = np.linalg.qr(self._matrix[self._rows_entered_by(columns)][:, columns])
        return axes, np.linalg.inv(triangle)

    def _candidates(self, found: Sequence[Part]) -> Iterator[tuple[tuple[str, ...], str]]:
        """List the variables and level of each possible part, simplest first. `found` grows meanwhile."""
        has_match = "match" in self._factors
        for variables in self._terms:
            if has_match and (self._names_match or not variables or any(part.level for part in found)):
                yield from ((variables, level) for level in _LEVELS[: int(self._factors["match"].max()) + 1])
            yield variables, ""
        if has_match:
            yield from (((*variables, "match"), "") for variables in self._terms)

    def _rows_at_level(self, level: str) -> Flags:
        return self._factors["match"] == _LEVELS.index(level) if level else np.ones(len(self._cell), bool)

    def _spanning_columns(self, variables: tuple[str, ...]) -> Floats:
        """Give columns that span all that a formula can make of these variables."""
        factors = [self._factors[name] for name in variables if name in self._factors]
        cell, example = combinations(factors, len(self._cell))
        products = [k for k, own in enumerate(self._products) if set(own) <= set(variables)]
        indicators = cell[:, None] == np.arange(len(example))
        return (indicators[:, :, None] * self._values[:, None, products]).reshape(len(cell), -1)

    def _scaled_part(self, variables: tuple[str, ...], level: str, basis: Floats, sets_size: bool) -> Part:
        """Make a part from contrasts with a mean square of 1, scaled so that a difference has an SD of 1.

        With L levels and L − 1 such contrasts, the difference between two levels has the variance 2L. A
        difference of differences doubles the SD again.
        """
        moments = [self._moments[name] for name in variables if name in self._moments]
        if sets_size:
            return Part(variables, level, basis, True, math.prod(math.hypot(*own) for own in moments))
        divisor = math.sqrt(2 * (basis.shape[1] + 1)) * 2 ** (len(variables) - 1)
        return Part(variables, level, basis / divisor, False, math.prod(2 * sd for _, sd in moments))


def _subsets(sets: Iterable[set[str]]) -> list[tuple[str, ...]]:
    """List every subset of any of these, smallest first, and so the empty one."""
    found = {
        part for own in sets for n in range(len(own) + 1) for part in itertools.combinations(sorted(own), n)
    }
    return sorted(found | {()}, key=lambda part: (len(part), part))


def _has_two_values(values: Ints | Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _mean_and_sd(values: Ints | Floats, weights: Floats) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def _column_space(matrix: Floats) -> Floats:
    axes, lengths, _ = np.linalg.svd(matrix, full_matrices=False)
    return axes[:, lengths > _TOLERANCE]


def _split(axes: Floats, space: Floats) -> tuple[Floats, Floats]:
    """Find the combinations of orthonormal axes that lie in a space, and those at right angles to them."""
    _, distances, turn = np.linalg.svd(axes - space @ (space.T @ axes), full_matrices=False)
    return turn[distances <= _TOLERANCE].T, turn[distances > _TOLERANCE].T


def _oriented(basis: Floats, sizes: Floats) -> Floats:
    """Rotate contrasts into echelon form, so that every machine finds the same ones, with exact zeros."""
    turn = np.empty((basis.shape[1], 0))
    for row in basis * sizes[:, None]:
        rest = row - turn @ (turn.T @ row)
        if (length := np.linalg.norm(rest)) > _TOLERANCE * max(1.0, float(np.linalg.norm(row))):
            turn = np.column_stack([turn, rest / length])
    turned = basis @ turn
    return np.where(np.abs(turned) * sizes[:, None] > _TOLERANCE, turned, 0.0)
