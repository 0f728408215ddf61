"""A chart is panels of marks, one journal column wide. That is also about a phone's width."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hlba_hpc.results.figures.marks import TEXT_SIZE, Label, Mark

WIDTH = 4.0  # inches, like a panel's height
TITLE_SIZE, PANEL_TITLE_SIZE = 10.5, 9.0  # points

Side = Literal["x", "y"]


@dataclass
class Axis:
    """It runs from `low` at the left or bottom. An end that isn't stated follows the marks."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    ticks: int | Mapping[float, str] = 3  # the most steps between round numbers, or the labels by place
    whole: bool = False  # no tick falls between whole numbers
    lined: bool = True
    notched: bool = True
    size: float = TEXT_SIZE


@dataclass
class Panel:
    """Later marks lie on top of earlier ones."""

    height: float
    title: str = ""
    bold: bool = True
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    marks: list[Mark] = field(default_factory=list)

    def add(self, *marks: Mark) -> None:
        self.marks += marks

    def limits(self, side: Side) -> tuple[float, float]:
        axis, (low, high) = getattr(self, side), extent(self.marks, side)
        low, high = low if axis.low is None else axis.low, high if axis.high is None else axis.high
        return (low, high) if low != high else (low - 0.5, high + 0.5)


@dataclass
class Chart:
    panels: Sequence[Panel | None]  # row by row
    columns: int = 1
    title: str = ""
    legend: Mapping[str, Sequence[Mark]] = field(default_factory=dict)  # only those marks' styles matter

    @property
    def rows(self) -> list[Sequence[Panel | None]]:
        return [
            self.panels[first : first + self.columns] for first in range(0, len(self.panels), self.columns)
        ]


def extent(marks: Iterable[Mark], side: Side) -> tuple[float, float]:
    """With a margin."""
    values = np.concatenate(
        [
            [],
            *(
                np.asarray(getattr(mark, side), float).ravel()
                for mark in marks
                if not isinstance(mark, Label)
            ),
        ]
    )
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    margin = 0.05 * (high - low or min(abs(high), 10) or 1)
    return low - margin, high + margin


def share(panels: Sequence[Panel], side: Side) -> None:
    """Give them the same limits, from the marks that they have now."""
    low, high = extent((mark for panel in panels for mark in panel.marks), side)
    for axis in (getattr(panel, side) for panel in panels):
        axis.low, axis.high = low, high
