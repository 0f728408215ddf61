"""Writing any page of blocks as report.html, with its tables/ and figures/."""

import contextlib
import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import jinja2
import pandas as pd
from markupsafe import Markup

from hlba_hpc.results.analysis.spreadsheet import write_csv
from hlba_hpc.results.figures.saving import to_svg_and_pdf
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Row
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
    files, sections = [], {title: list(blocks) for title, blocks in sections.items()}
    for name, table in tables.items():
        files.append(f"tables/{name}.csv")
        write_csv(table, folder / files[-1])

    inline: dict[int, Markup] = {}
    for exhibit in (each for blocks in sections.values() for each in _exhibits(blocks)):
        stem = _unused_stem(exhibit.name, files)
        svg, pdf = to_svg_and_pdf(exhibit.draw(), stem.removeprefix("figures/").replace("-", " "))
        inline[id(exhibit)] = Markup(svg)
        for kind, content in (("svg", svg.encode()), ("pdf", pdf)):
            files.append(f"{stem}.{kind}")
            write_atomically(folder / files[-1], content)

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
        figure=lambda exhibit: inline[id(exhibit)],
        kind=lambda block: type(block).__name__,
    )
    _remove_stale(folder, files)
    for name, text in {**(beside or {}), "report.html": page}.items():
        write_atomically(folder / name, text.encode())
    return folder / "report.html"


def _exhibits(blocks: Iterable[Block]) -> Iterator[Exhibit]:
    """Yield the figures among these blocks, however deeply they are nested."""
    for block in blocks:
        if isinstance(block, Exhibit):
            yield block
        elif isinstance(block, Row | Fold):
            yield from _exhibits(block.blocks)


def _unused_stem(name: str, files: list[str]) -> str:
    """Return a new name for a figure's files that is safe on any file system."""
    base = stem = "figures/" + "-".join(re.findall(r"[A-Za-z0-9_]+", name))[:100].lower()
    copy = 1
    while f"{stem}.svg" in files:
        copy += 1
        stem = f"{base}-{copy}"
    return stem


def _remove_stale(folder: Path, files: list[str]) -> None:
    """Delete the files that the last report wrote and this one didn't, and record this one's."""
    with contextlib.suppress(OSError, UnicodeError):
        for name in set((folder / FILE_LIST).read_text().split()) - set(files):
            if OUR_FILE.fullmatch(name):
                (folder / name).unlink(missing_ok=True)
    write_atomically(folder / FILE_LIST, "\n".join(files).encode())
