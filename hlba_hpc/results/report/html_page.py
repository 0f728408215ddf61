"""Writing any page of blocks as report.html, with its tables/ and figures/."""

import contextlib
import datetime
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import jinja2
import pandas as pd
from markupsafe import Markup

from hlba_hpc.results.analysis.spreadsheet import write_csv
from hlba_hpc.results.figures.saving import to_svg_and_pdf
from hlba_hpc.results.report.blocks import Block, Exhibit
from hlba_hpc.results.storage.atomic import write_atomically
from hlba_hpc.version import __version__

FILE_LIST = ".report-files"
OUR_FILE = re.compile(r"tables/\w+\.csv|figures/[\w-]+\.(svg|pdf)")


def write_page(
    folder: Path,
    heading: str,
    extent: str,
    sections: Mapping[str, Iterable[Block]],
    tables: Mapping[str, pd.DataFrame],
    beside: Mapping[str, str] | None = None,
) -> Path:
    """Write the tables, figures and the files `beside`, then the page, and return the page's path."""
    files = []
    for name, table in tables.items():
        files.append(f"tables/{name}.csv")
        write_csv(table, folder / files[-1])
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
        figure=partial(_write_figure, folder, files),
        kind=lambda block: type(block).__name__,
    )
    _remove_stale(folder, files)
    for name, text in {**(beside or {}), "report.html": page}.items():
        write_atomically(folder / name, text.encode())
    return folder / "report.html"


def _write_figure(folder: Path, files: list[str], exhibit: Exhibit) -> Markup:
    """Save a figure under a safe name that isn't yet in `files`, add it there, and return its SVG."""
    base = stem = "figures/" + "-".join(re.findall(r"[A-Za-z0-9_]+", exhibit.name))[:100].lower()
    copy = 1
    while f"{stem}.svg" in files:
        copy += 1
        stem = f"{base}-{copy}"
    svg, pdf = to_svg_and_pdf(exhibit.draw(), stem.removeprefix("figures/").replace("-", " "))
    for name, content in ((f"{stem}.svg", svg.encode()), (f"{stem}.pdf", pdf)):
        write_atomically(folder / name, content)
        files.append(name)
    return Markup(svg)


def _remove_stale(folder: Path, files: list[str]) -> None:
    """Delete the files that the last report wrote and this one didn't, and record this one's."""
    with contextlib.suppress(OSError, UnicodeError):
        for name in set((folder / FILE_LIST).read_text().split()) - set(files):
            if OUR_FILE.fullmatch(name):
                (folder / name).unlink(missing_ok=True)
    write_atomically(folder / FILE_LIST, "\n".join(files).encode())
