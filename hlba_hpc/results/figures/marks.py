"""What can be drawn. Sizes are in points. A NaN breaks a mark into parts, and ±inf is a panel's edge."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hlba_hpc.arrays import Floats

INK, GREY, PALE, WHITE = "#1a1a1a", "#777777", "#dddddd", "#ffffff"
TEXT_SIZE = 8.5

Dashes = tuple[float, ...]  # lengths on and off, in line widths
DASHED, DOTTED = (3.7, 1.6), (1.0, 1.65)

_CROSS = [
    (-1, -3),
    (1, -3),
    (1, -1),
    (3, -1),
    (3, 1),
    (1, 1),
    (1, 3),
    (-1, 3),
    (-1, 1),
    (-3, 1),
    (-3, -1),
    (-1, -1),
]
OUTLINES: dict[str, Floats] = {  # of all markers but the circle, "o", with Matplotlib's names and y downwards
    "s": np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2,
    "D": np.array([(0, -1), (1, 0), (0, 1), (-1, 0)]) * 0.7,
    "^": np.array([(0, -1), (1, 1), (-1, 1)]) / 2,
    "v": np.array([(0, 1), (1, -1), (-1, -1)]) / 2,
    "<": np.array([(-1, 0), (1, 1), (1, -1)]) / 2,
    ">": np.array([(1, 0), (-1, 1), (-1, -1)]) / 2,
    "P": np.array(_CROSS) / 6,
    "X": np.array(_CROSS) @ np.array([(1, 1), (-1, 1)]) / 8,
    "x": np.array([(0, 0), (1, 1), (-1, -1), (0, 0), (1, -1), (-1, 1)]) / 2,
    "|": np.array([(0, -1), (0, 1)]) / 2,
}


@dataclass(frozen=True)
class Placed:
    x: ArrayLike
    y: ArrayLike
    colour: str = INK

    @property
    def places(self) -> Floats:
        """(points, 2)"""
        x, y = np.asarray(self.x, float), np.asarray(self.y, float)
        places = np.empty((np.broadcast(x, y).size, 2))
        places[:, 0], places[:, 1] = x, y
        return places


@dataclass(frozen=True)
class Line(Placed):
    width: float = 1.2
    dashes: Dashes = ()
    opacity: float = 1.0


@dataclass(frozen=True)
class Area(Placed):
    """Filled polygons."""

    edge: float = 0.0
    opacity: float = 1.0


@dataclass(frozen=True)
class Points(Placed):
    marker: str = "o"
    size: float = 4.0
    edge: float = 1.0
    hollow: bool = False
    opacity: float = 1.0


@dataclass(frozen=True)
class Label(Placed):
    """One line of text, centred on its y."""

    text: str = ""
    align: Literal["left", "center", "right"] = "center"
    shift: float = 0.0  # to the right
    size: float = TEXT_SIZE
    bold: bool = False
    turned: bool = False  # to read upwards


Mark = Line | Area | Points | Label


def spans(y: ArrayLike, left: ArrayLike, right: ArrayLike, colour: str = INK, **style: Any) -> Line:
    """Level lines."""
    return Line(*_parts([left, right], [y, y]), colour, **style)


def level(y: ArrayLike, colour: str = GREY, width: float = 0.8, dashes: Dashes = ()) -> Line:
    """Across the whole panel."""
    return spans(y, -np.inf, np.inf, colour, width=width, dashes=dashes)


def upright(x: float, colour: str = GREY, width: float = 0.8, dashes: Dashes = ()) -> Line:
    """Up the whole panel."""
    return Line([x, x], [-np.inf, np.inf], colour, width, dashes)


def boxes(
    left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, **style: Any
) -> Area:
    return Area(*_parts([left, right, right, left], [low, low, high, high]), colour, **style)


def between(one: Line, other: Line, colour: str, **style: Any) -> Area:
    there, back = one.places, other.places
    known = ~np.isnan(there + back).any(axis=1)
    x, y = np.r_[there[known], back[known][::-1]].T
    return Area(x, y, colour, **style)


def pieces(places: Floats) -> list[Floats]:
    """The runs of points between the NaNs."""
    known = np.concatenate([[False], ~np.isnan(places).any(axis=1), [False]])
    return [places[start:end] for start, end in np.flatnonzero(known[1:] != known[:-1]).reshape(-1, 2)]


def _parts(x: list[ArrayLike], y: list[ArrayLike]) -> tuple[Floats, Floats]:
    """From the first, second, ... corners of all parts."""
    corners = np.column_stack(np.broadcast_arrays(*(np.asarray(c, float) for c in (*x, np.nan, *y, np.nan))))
    return corners[:, : len(x) + 1].ravel(), corners[:, len(x) + 1 :].ravel()
