"""The report's section on parameters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.figures.density_plots import plot_overlay, plot_prior
from hlba_hpc.results.figures.parameter_plots import (
    ANNOTATED_UP_TO,
    MOST_CONTRASTS,
    plot_contrasts,
    plot_correlations,
    plot_natural,
    plot_subjects,
)
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Row, Table, Text
from hlba_hpc.results.report.terminal import group_rows

PRIOR_PANELS = 16  # A figure with more would not fit a printed page.
OVERLAY_ROWS = 8
SUBJECT_COLUMNS = 7
MOST_SHOWN = 64


def parameters(analysis: Analysis) -> Iterator[Block]:
    """Yield the section with each leading model's estimates, and the overlays of related fits."""
    yield Text(
        "Values are posterior medians with central 95% intervals, unless a table says otherwise. The group "
        "median is the value of the typical subject. The group mean averages over the population of "
        "subjects, and lies above the median for a log-normal quantity. "
        + words.conventions(analysis.ranking)
    )
    for place, name in enumerate(analysis.detailed):
        blocks = list(_one_model(name, analysis.ranking.models[name], analysis.parameters[name]))
        yield Fold(f"Model {name}", blocks, is_open=place == 0)
    if len(analysis.ranking.fits) > len(analysis.detailed):
        shown = len(analysis.detailed)
        yield Text(f"These are the best {shown} models. tables/group.csv holds them all.", "note")
    for fits in analysis.ranking.overlays():
        models = words.series_of(list(dict.fromkeys(model for model, _ in fits)))
        yield Text(f"Overlaid fits of {models}", "heading")
        yield Text(
            "Posteriors of the group means μ and the variances σ² between subjects, on the sampling scale. "
            "Samplers of one model should coincide. Models that differ in their covariance need not.",
            "note",
        )
        name, first = fits[0]
        pages = _pages(len(first.design.parameters), OVERLAY_ROWS)
        yield Row([Exhibit(f"overlay-{name}", partial(plot_overlay, fits, page)) for page in pages])


def _one_model(name: str, posterior: Posterior, tables: dict[str, pd.DataFrame]) -> Iterator[Block]:
    """Yield the tables and figures of one model's parameters."""
    natural, family = tables["natural"], posterior.design.family
    group, group_words = posterior.design.group, words.of_group(posterior.design)
    residual = words.residual_note(posterior.design)
    yield from map(Text, filter(None, [group_words.caveat, residual]))
    if group.shared:
        yield Text(f"All subjects share one value of {words.series_of(group.shared)}.")
    yield Text("On the natural scale", "heading")
    figure = Exhibit(f"parameters-{name}", partial(plot_natural, natural, family))
    yield Row([_natural_table(natural), figure])

    yield Text("On the sampling scale, prior against posterior", "heading")
    caption = (
        "Posterior of the group means μ. Variance is the posterior mean of the variance between subjects."
    )
    pages = _pages(len(posterior.design.group.names), PRIOR_PANELS)
    scaling = "Each curve is scaled to its own peak."
    priors = [Exhibit(f"prior-{name}", partial(plot_prior, posterior, page), scaling) for page in pages]
    yield Row([Table.of(caption, group_rows(tables["group"]), labels=2), *priors])

    if len(contrasts := tables["contrasts"]):
        medians = contrasts[contrasts["statistic"] == "group median"]
        table = _difference_table("Differences of group medians, on the natural scale.", "contrast", medians)
        caption = f"The first {MOST_CONTRASTS}." if len(medians) > MOST_CONTRASTS else ""
        yield Text("Contrasts", "heading")
        yield Row([table, Exhibit(f"contrasts-{name}", partial(plot_contrasts, contrasts, family), caption)])
    if len(effects := tables["effects"]):
        yield Text("Between-subject effects", "heading")
        about_effects = "Effects on the group means, on each parameter's sampling scale."
        yield _difference_table(about_effects, "parameter", effects)

    exhibits, kind = [], "Residual correlations" if residual else "Correlations"
    if len(correlations := tables["correlations"]):
        mark = "Bold" if len(posterior.design.parameters) <= ANNOTATED_UP_TO else "Dotted"
        caption = (
            f"{kind} over subjects on the sampling scale, as posterior means. "
            f"{mark} ones have a 95% interval that excludes zero."
        )
        if posterior.design.description.get("covariance") == "diagonal":
            caption += " The terms are independent, so these have a baseline or an effect in common."
        exhibits.append(Exhibit(f"correlations-{name}", partial(plot_correlations, correlations), caption))
    caption = "Each subject's posterior median, with a line through their conditions."
    exhibits.append(Exhibit(f"subjects-{name}", partial(plot_subjects, tables["subjects"], family), caption))
    yield Text(f"{kind} and subjects" if len(correlations) else "Subjects", "heading")
    yield Row(exhibits)
    yield Fold("Each subject's values", list(_subject_tables(tables["subjects"])))
    if len(own := tables["subject_contrasts"]) and group_words.subject_contrasts:
        labelled = own.assign(contrast=own["subject"] + ": " + own["contrast"])
        table = _difference_table("On the natural scale.", "contrast", labelled)
        yield Fold(group_words.subject_contrasts, [table], is_open=len(own) <= MOST_CONTRASTS)


def _subject_tables(table: pd.DataFrame) -> Iterator[Block]:
    """Yield each subject's posterior medians, in tables narrow enough for the page."""
    yield Text("Posterior medians, on the natural scale.", "note")
    table = table[~table["fixed"]]
    names = list(dict.fromkeys(table["parameter"]))
    medians = table["median"].to_numpy().reshape(-1, len(names))
    for page in _pages(len(names), SUBJECT_COLUMNS):
        rows = zip(table["subject"][:: len(names)], medians[:, page], strict=True)
        headings = ["Subject", *(names[k] for k in page)]
        yield Table("", headings, [[s, *map(words.number, row)] for s, row in rows])


def _natural_table(table: pd.DataFrame) -> Table:
    """Make the table of each quantity's group median, mean and SD on the natural scale."""
    rows: dict[str, dict[str, str]] = {}
    headings = {"group median": "Group median", "group mean": "Group mean", "group sd": "SD over subjects"}
    for row in table.fillna({"covariates": ""}).to_dict("records"):
        labels = {"Parameter": row["parameter"], "At": row.get("covariates", "")}
        cells = rows.setdefault(row["parameter"], labels)
        value = words.interval(row["median"], row["lower"], row["upper"])
        if row["fixed"]:
            value = f"{words.number(row['median'])} (fixed)" * (row["statistic"] == "group median")
        cells[headings[row["statistic"]]] = value
    return Table.of("", rows.values(), labels=2)


def _difference_table(caption: str, label: str, table: pd.DataFrame) -> Table:
    """Make a table of contrasts or effects, with their probabilities of being positive."""
    rows = (
        {
            label.capitalize(): row[label],
            "Estimate": words.interval(row["median"], row["lower"], row["upper"]),
            "P(> 0)": words.probability(row["p_positive"]),
        }
        for row in table.to_dict("records")
    )
    return Table.of(caption, rows)


def _pages(count: int, most: int) -> list[list[int]]:
    """Split the first `MOST_SHOWN` of `count` indices into even pages of at most `most`."""
    count = min(count, MOST_SHOWN)
    return [page.tolist() for page in np.array_split(np.arange(count), -(-count // most))]
