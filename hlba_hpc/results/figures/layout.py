"""From a chart to marks on a sheet, in points from its top left corner."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hlba_hpc.results.figures.chart import PANEL_TITLE_SIZE, TITLE_SIZE, WIDTH, Chart, Panel
from hlba_hpc.results.figures.fonts import LEADING, height_of, width_of
from hlba_hpc.results.figures.marks import GREY, TEXT_SIZE, Area, Label, Line, Mark, Points, boxes, spans
from hlba_hpc.results.figures.ticks import round_ticks

INCH = 72
SHEET = WIDTH * INCH
MOST_POINTS = 250  # of one mark; beyond that, those that others would hide are left out
_EDGE, _GAP, _PAD, _NOTCH = 3.0, 7.0, 3.0, 3.5  # around the sheet, between panels, beside text, and a tick
_SAMPLE = 16.0  # the width of a mark in the legend
_NARROWEST = 30.0
_FAR = 1e4  # beyond the sheet, and within what readers of PDF can take


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


@dataclass(frozen=True)
class Sheet:
    height: float
    layers: Sequence[tuple[Box | None, Sequence[Mark]]]  # marks, and the box that clips them


def lay_out(chart: Chart) -> Sheet:
    rows = [[_Frame(panel) if panel else None for panel in row] for row in chart.rows]
    columns = _columns(rows, chart.columns)
    around: list[Mark] = [*_lines(Label(SHEET / 2, _EDGE, text=chart.title, size=TITLE_SIZE, bold=True))]
    top = _EDGE + (height_of(chart.title, TITLE_SIZE) + _PAD) * bool(chart.title)
    entries, height = _legend(chart.legend, top)
    top, layers = top + height, []
    for row in rows:
        frames = [(frame, column) for frame, column in zip(row, columns, strict=False) if frame]
        top += max((frame.above for frame, _ in frames), default=0)
        for frame, (left, width) in frames:
            box = Box(left, top, width, frame.panel.height * INCH)
            layers.append((box, frame.contents(box)))
            around += frame.surroundings(box)
        top += max((frame.panel.height * INCH + frame.below for frame, _ in frames), default=0) + _GAP
    return Sheet(top - _GAP + _EDGE, [*layers, (None, [*around, *entries])])


def legend_columns(legend: Mapping[str, Sequence[Mark]]) -> list[float]:
    """Their widths. There are as many as fit, up to three, and even rows if that can be."""
    widths = [_SAMPLE + _PAD + width_of(name, TEXT_SIZE) + 1.5 * _GAP for name in legend]
    for count in range(len(widths) if len(widths) < 4 else 2, 0, -1):
        if sum(columns := [max(widths[k::count]) for k in range(count)]) <= SHEET or count == 1:
            return columns
    return []


class _Frame:
    """A panel with its limits and ticks."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.limits = panel, np.array([panel.limits("x"), panel.limits("y")])
        ticks = panel.y.ticks
        self.y_ticks = (
            round_ticks(*panel.limits("y"), ticks, panel.y.whole) if isinstance(ticks, int) else ticks
        )
        self._y_reach = _NOTCH * panel.y.notched + _PAD
        self._y_width = max(
            (width_of(t, panel.y.size) + self._y_reach for t in self.y_ticks.values()), default=0
        )
        self._x_height = (_NOTCH * panel.x.notched + _PAD + LEADING * panel.x.size) * bool(panel.x.ticks)
        self.left = self._y_width + (height_of(panel.y.label, TEXT_SIZE) + _PAD) * bool(panel.y.label)
        self.above = height_of(panel.title, PANEL_TITLE_SIZE) + _PAD
        self.below = max(self._x_height + height_of(panel.x.label, TEXT_SIZE) + bool(panel.x.label), _PAD)

    def x_ticks(self, width: float) -> Mapping[float, str]:
        """As many as have room."""
        axis, (low, high) = self.panel.x, self.limits[0]
        if not isinstance(axis.ticks, int):
            return axis.ticks
        for most in range(axis.ticks, 0, -1):
            ticks = round_ticks(low, high, most, axis.whole)
            room = np.diff(list(ticks)).min(initial=np.inf) * width / abs(high - low)
            needed = max((width_of(text, axis.size) for text in ticks.values()), default=0) + _PAD
            if needed < room:
                return ticks
        return dict(list(ticks.items())[:: math.ceil(needed / room)])

    def overhang(self, width: float) -> tuple[float, float]:
        """Of the ticks' labels, on each side."""
        (low, high), ends = self.limits[0], [0.0, width]
        for place, text in self.x_ticks(width).items():
            middle, half = (place - low) / (high - low) * width, width_of(text, self.panel.x.size) / 2
            ends += [middle - half, middle + half]
        return -min(ends), max(ends) - width

    def contents(self, box: Box) -> list[Mark]:
        return [self._placed(mark, box) for mark in self.panel.marks]

    def surroundings(self, box: Box) -> Iterator[Mark]:
        panel, right, bottom = self.panel, box.left + box.width, box.top + box.height
        x_ticks, y_ticks = self.x_ticks(box.width), self.y_ticks
        xs = self._placed(Line(list(x_ticks), 0), box).places[:, 0]
        ys = self._placed(Line(0, list(y_ticks)), box).places[:, 1]
        if panel.x.lined:
            yield Line([box.left, right], bottom, GREY, 0.8)
        if panel.y.lined:
            yield Line(box.left, [box.top, bottom], GREY, 0.8)
        if panel.x.notched:
            yield Line(np.repeat(xs, 3), np.tile([bottom, bottom + _NOTCH, np.nan], len(xs)), GREY, 0.8)
        if panel.y.notched:
            yield spans(ys, box.left - _NOTCH, box.left, GREY, width=0.8)
        for x, text in zip(xs, x_ticks.values(), strict=True):
            top = bottom + self._x_height - LEADING * panel.x.size
            yield from _lines(Label(x, top, text=text, size=panel.x.size))
        for y, text in zip(ys, y_ticks.values(), strict=True):
            top = y - height_of(text, panel.y.size) / 2
            yield from _lines(
                Label(box.left - self._y_reach, top, text=text, align="right", size=panel.y.size)
            )
        yield from _lines(Label(box.left + box.width / 2, bottom + self._x_height + 1, text=panel.x.label))
        title = Label(box.left, box.top - self.above, text=panel.title, align="left")
        yield from _lines(replace(title, size=PANEL_TITLE_SIZE, bold=panel.bold))
        for k, line in enumerate(panel.y.label.split("\n") if panel.y.label else ()):
            x = box.left - self.left + LEADING * TEXT_SIZE * (k + 0.5)
            yield Label(x, box.top + box.height / 2, text=line, turned=True)

    def _placed(self, mark: Mark, box: Box) -> Mark:
        places, (low, high) = mark.places, self.limits.T
        places = np.where(np.isinf(places), np.clip(places, self.limits.min(1), self.limits.max(1)), places)
        places = (places - low) / (high - low) * (box.width, -box.height) + (box.left, box.top + box.height)
        places = np.clip(places, -_FAR, _FAR)
        if isinstance(mark, Points):
            places = places[np.isfinite(mark.places).all(axis=1)]
            if len(places) > MOST_POINTS:
                cells = np.round(places / (mark.size / 2)) @ (1, 1e6)
                places = places[np.sort(np.unique(cells, return_index=True)[1])]
        if isinstance(mark, Label):
            return replace(mark, x=places[0, 0] + mark.shift, y=places[0, 1], shift=0.0)
        return replace(mark, x=places[:, 0], y=places[:, 1])


def _columns(rows: Sequence[Sequence[_Frame | None]], count: int) -> list[tuple[float, float]]:
    """The left edge and the width of each one's panels. The ticks that overhang them depend on that width."""
    columns = [[frame for row in rows for frame in row[k : k + 1] if frame] for k in range(count)]
    margins = np.array([[max((frame.left for frame in own), default=0), _PAD] for own in columns])

    def room() -> float:
        return max((SHEET - 2 * _EDGE - _GAP * (count - 1) - margins.sum()) / count, _NARROWEST)

    width = room()
    for own, margin in zip(columns, margins, strict=True):
        margin[:] = np.max([margin, *(frame.overhang(width) for frame in own)], axis=0)
    width = room()
    ends = np.cumsum(margins.sum(axis=1) + width + _GAP) + _EDGE - _GAP
    return [(float(end - width), width) for end in ends - margins[:, 1]]


def _lines(label: Label) -> Iterator[Label]:
    """One for each line of a text whose top is at y. A text that would leave the sheet is moved in."""
    if not label.text:
        return
    (x, top), width = label.places[0], width_of(label.text, label.size, label.bold)
    left = x - width * {"left": 0, "center": 0.5, "right": 1}[label.align]
    x += max(min(left, SHEET - 1 - width), 1) - left
    for k, line in enumerate(label.text.split("\n")):
        yield replace(label, x=x, y=top + LEADING * label.size * (k + 0.5), text=line)


def _legend(legend: Mapping[str, Sequence[Mark]], top: float) -> tuple[list[Mark], float]:
    """Its marks and its height."""
    widths, names, marks, y = legend_columns(legend), list(legend), list[Mark](), top
    lefts = np.cumsum([0, *widths]) + (SHEET - sum(widths)) / 2 + _GAP
    for first in range(0, len(names), len(widths) or 1):
        row = names[first : first + len(widths)]
        for name, left in zip(row, lefts, strict=False):
            marks += [_sample(mark, left, y + LEADING * TEXT_SIZE / 2) for mark in legend[name]]
            marks += _lines(Label(left + _SAMPLE + _PAD, y, text=name, align="left"))
        y += max(height_of(name, TEXT_SIZE) for name in row) + _PAD
    return marks, y - top + _PAD * bool(names)


def _sample(mark: Mark, left: float, y: float) -> Mark:
    if isinstance(mark, Area):
        return boxes(left, left + _SAMPLE, y - 3, y + 3, mark.colour, opacity=mark.opacity)
    if isinstance(mark, Line):
        return replace(mark, x=[left, left + _SAMPLE], y=y)
    return replace(mark, x=left + _SAMPLE / 2, y=y, size=max(mark.size, 4))
