"""Writing any page of blocks as report.html, with its tables/ and figures/."""

import datetime
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import jinja2
import pandas as pd
from markupsafe import Markup

from hlba_hpc.results.analysis.spreadsheet import csv_bytes
from hlba_hpc.results.figures.saving import to_svg_and_pdf
from hlba_hpc.results.report.blocks import Block, Exhibit
from hlba_hpc.results.report.files import PAGE, ReportFiles, figure_stem
from hlba_hpc.version import __version__


def write_page(
    folder: Path,
    heading: str,
    extent: str,
    sections: Mapping[str, Iterable[Block]],
    tables: Mapping[str, pd.DataFrame],
    beside: Mapping[str, str] | None = None,
) -> Path:
    """Write the tables, figures and the files `beside`, then the page, and return the page's path."""
    files = {f"tables/{name}.csv": csv_bytes(table) for name, table in tables.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        heading=heading,
        extent=extent,
        sections=sections,
        date=datetime.date.today().isoformat(),
        version=__version__,
        figure=partial(_add_figure, files),
        files=files,
        kind=lambda block: type(block).__name__,
    )
    files |= {name: text.encode() for name, text in {**(beside or {}), PAGE: page}.items()}
    ReportFiles(folder).write(files)
    return folder / PAGE


def _add_figure(files: dict[str, bytes], exhibit: Exhibit) -> Markup:
    """Draw a figure, add it to `files` under a safe name that isn't there yet, and return its SVG."""
    base = stem = f"figures/{figure_stem(exhibit.name)}"
    copy = 1
    while f"{stem}.svg" in files:
        copy += 1
        stem = f"{base}-{copy}"
    svg, pdf = to_svg_and_pdf(exhibit.draw(), stem.removeprefix("figures/").replace("-", " "))
    files |= {f"{stem}.svg": svg.encode(), f"{stem}.pdf": pdf}
    return Markup(svg)
