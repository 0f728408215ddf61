"""The report of a comparison: its sections, tables and summary.json."""

import dataclasses
from pathlib import Path

from hlba_hpc.results.analysis.summary import summarise_ranking, to_json
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.files import ReportFiles, study_patterns
from hlba_hpc.results.report.html_page import write_page
from hlba_hpc.results.report.sections import data, fit, parameters, questions, ranking
from hlba_hpc.wording import counted

SECTIONS = {
    "Effects": questions.effects,
    "Answer": ranking.answer,
    "Hypotheses": questions.hypotheses,
    "Comparison": ranking.comparison,
    "Fit": fit.fit,
    "Parameters": parameters.parameters,
    "Diagnostics": data.diagnostics,
    "Data and methods": data.data_and_methods,
}


def write_report(analysis: Analysis, folder: Path) -> Path:
    """Write report.html with its tables, figures and summary.json, and return the page's path."""
    models = analysis.ranking.models
    ReportFiles(folder).check(study_patterns(models))
    extent = f"{counted(len(models), 'model')}, {words.extent(next(iter(models.values())).design.trials)}"
    sections = {title: blocks for title, section in SECTIONS.items() if (blocks := list(section(analysis)))}
    extras = {"missing": [dataclasses.asdict(fit) for fit in analysis.missing]}
    found = analysis.answers.added_to(summarise_ranking(analysis.ranking))
    for name, model in found["models"].items():
        model["misfits"] = analysis.misfits(name) if name in analysis.examined else None
    summary = to_json(found | extras)
    designs = [posterior.design for posterior in models.values()]
    families = list(dict.fromkeys(design.family_name.upper() for design in designs))
    title = words.of_group(*designs).report.format(words.series_of(families))
    return write_page(folder, title, extent, sections, analysis.tables(), {"summary.json": summary + "\n"})
