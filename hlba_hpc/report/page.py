"""Writing the report: report.html, summary.json, tables/ and figures/."""

import contextlib
import dataclasses
import datetime
import re
from pathlib import Path

import jinja2
from markupsafe import Markup

from hlba_hpc.report import estimates, findings, record, words
from hlba_hpc.report.analysis import Analysis
from hlba_hpc.report.blocks import Exhibit
from hlba_hpc.report.canvas import render
from hlba_hpc.results.atomic import write_atomically
from hlba_hpc.results.spreadsheet import write_csv
from hlba_hpc.results.summary import summarise_ranking, to_json
from hlba_hpc.study.wording import counted
from hlba_hpc.version import __version__

SECTIONS = {
    "Answer": findings.answer,
    "Comparison": findings.comparison,
    "Fit": findings.fit,
    "Parameters": estimates.parameters,
    "Diagnostics": record.diagnostics,
    "Data and methods": record.data_and_methods,
}
FILE_LIST = ".report-files"
OUR_FILE = re.compile(r"tables/\w+\.csv|figures/[\w-]+\.(svg|pdf)")


def write_report(analysis: Analysis, folder: Path) -> Path:
    """Returns the page. It is written last, so one that is there has its tables and figures."""
    files = []
    for name, table in analysis.tables().items():
        files.append(f"tables/{name}.csv")
        write_csv(table, folder / files[-1])

    def figure(exhibit: Exhibit) -> Markup:
        stem = _unused_stem(exhibit.name, files)
        svg = render(exhibit.plot, "svg", salt=stem)
        exhibit.plot.set_layout_engine("none")  # it is laid out now
        for suffix, content in ((".svg", svg), (".pdf", render(exhibit.plot, "pdf"))):
            files.append(stem + suffix)
            write_atomically(folder / files[-1], content)
        return _inline(svg.decode(), stem)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    models = analysis.ranking.models
    page = environment.get_template("report.html").render(
        sections={title: section(analysis) for title, section in SECTIONS.items()},
        extent=f"{counted(len(models), 'model')}, {words.extent(next(iter(models.values())).design.trials)}",
        date=datetime.date.today().isoformat(),
        version=__version__,
        figure=figure,
        kind=lambda block: type(block).__name__,
    )
    _remove_stale(folder, files)
    extras = {"missing": [dataclasses.asdict(fit) for fit in analysis.missing]}
    summary = to_json(summarise_ranking(analysis.ranking) | extras)
    write_atomically(folder / "summary.json", f"{summary}\n".encode())
    write_atomically(folder / "report.html", page.encode())
    return folder / "report.html"


def _unused_stem(name: str, files: list[str]) -> str:
    """Safe on any file system, whatever users called their models and factors."""
    base = stem = "figures/" + "-".join(re.findall(r"[A-Za-z0-9_]+", name))[:100].lower()
    copy = 1
    while f"{stem}.svg" in files:
        copy += 1
        stem = f"{base}-{copy}"
    return stem


def _inline(svg: str, stem: str) -> Markup:
    """Matplotlib has escaped the text. Its style sheet would apply to the page, and its group ids repeat."""
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r' d="[^"<>]*\d[^"<>]*\n[^"<>]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
    label = stem.removeprefix("figures/").replace("-", " ")
    return Markup(re.sub(r"\n *", " ", svg).replace("<svg", f'<svg role="img" aria-label="{label}"', 1))


def _remove_stale(folder: Path, files: list[str]) -> None:
    """What the last report wrote and this one didn't, such as the figures of a model since dropped."""
    with contextlib.suppress(OSError, UnicodeError):
        for name in set((folder / FILE_LIST).read_text().split()) - set(files):
            if OUR_FILE.fullmatch(name):
                (folder / name).unlink(missing_ok=True)
    write_atomically(folder / FILE_LIST, "\n".join(files).encode())
