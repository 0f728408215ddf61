"""The report of a comparison: its sections, tables and summary.json."""

import dataclasses
from pathlib import Path

from hlba_hpc.results.analysis.summary import summarise_ranking, to_json
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.html_page import write_page
from hlba_hpc.results.report.sections import data as record
from hlba_hpc.results.report.sections import parameters as estimates
from hlba_hpc.results.report.sections import questions
from hlba_hpc.results.report.sections import ranking as findings
from hlba_hpc.wording import counted

SECTIONS = {
    "Effects": questions.effects,
    "Answer": findings.answer,
    "Hypotheses": questions.hypotheses,
    "Comparison": findings.comparison,
    "Fit": findings.fit,
    "Parameters": estimates.parameters,
    "Diagnostics": record.diagnostics,
    "Data and methods": record.data_and_methods,
}


def write_report(analysis: Analysis, folder: Path) -> Path:
    """Returns the page."""
    models = analysis.ranking.models
    extent = f"{counted(len(models), 'model')}, {words.extent(next(iter(models.values())).design.trials)}"
    sections = {title: blocks for title, section in SECTIONS.items() if (blocks := list(section(analysis)))}
    extras = {"missing": [dataclasses.asdict(fit) for fit in analysis.missing]}
    summary = {
        "summary.json": to_json(analysis.answers.added_to(summarise_ranking(analysis.ranking)) | extras)
        + "\n"
    }
    families = list(dict.fromkeys(posterior.design.family_name.upper() for posterior in models.values()))
    kind = "Hierarchical " * any(posterior.design.group.hierarchical for posterior in models.values())
    title = f"{kind}{words.series_of(families)} report"
    return write_page(folder, title, extent, sections, analysis.tables(), summary)
