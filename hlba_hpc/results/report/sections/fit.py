"""The end of the report's section on fit: the best model's curves, and what sways it."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS
from hlba_hpc.results.analysis.rt_curves import CURVES
from hlba_hpc.results.figures.curve_plots import plot_cdf, plot_curve
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Row, Table, Text

MOST_NAMED = 5
NOTABLE = 0.5  # posterior SDs


def curves(analysis: Analysis) -> Iterator[Block]:
    name = analysis.detailed[0]
    trials, table = analysis.ranking.models[name].design.trials, analysis.curves(name)
    scored = trials.stimulus[0] >= 0
    yield Text("Distributions, conditional accuracy and delta plots", "heading")
    yield Text(f"Points are observed. Lines are predicted by {name}, with 95% intervals.", "note")
    for split, by_condition in analysis.check(name).by_condition.groupby("factors", sort=False):
        own, exhibits = table[table["factors"] == split], []
        if (by_condition["statistic"] != "proportion").any():
            caption = "Defective cumulative distributions of all subjects' trials, at five quantiles."
            exhibits.append(Exhibit(f"cdf-{name}-{split}", partial(plot_cdf, name, by_condition), caption))
        captions = (
            f"The share of {'correct' if scored else trials.responses[0]} responses in each fifth of a "
            "subject's RTs, averaged over subjects.",
            f"Quantiles of {'correct ' * int(scored)}RTs less those in "
            f"{analysis.splits[str(split)].levels[0]}, against the mean of the two, averaged over subjects.",
        )
        for curve, caption in zip(CURVES, captions, strict=True):
            if (own["curve"] == curve).any():
                exhibits.append(
                    Exhibit(f"{curve}-{name}-{split}", partial(plot_curve, name, own, curve), caption)
                )
        yield Row(exhibits)


def sway(analysis: Analysis) -> Iterator[Block]:
    name, *rivals = analysis.detailed
    trials, subjects = analysis.influence(name).values()
    lead = f"Lead over {rivals[0]}" if rivals else ""
    yield Text("What sways the result most", "heading")
    yield Text(
        f"The shift is how far a group mean of {name} would move without a trial or a subject, in posterior "
        "SDs. Trials are counted within a subject, after exclusions."
        + " The lead is their part in its advantage at predicting left-out trials, in nats."
        * bool(rivals)
    )
    shown, is_named = _most(trials), analysis.ranking.models[name].design.trials.responses != MATCH_LEVELS
    rows = (
        {"Subject": row.subject, "Trial": str(row.trial), "RT (s)": words.number(row.rt)}
        | {"Response": (row.response or "none") + " (error)" * (row.correct is False and is_named)}
        | {"Moves": row.parameter, "Shift": f"{row.shift:+.2f}" + " or more" * row.rough}
        | {"Lead": words.number(row.lead, 1) * bool(rivals)}
        for row in shown.astype({"correct": object}).itertuples()
    )
    people = (
        {"Subject": row.subject, "Moves": row.parameter, "Shift": f"{row.shift:+.2f}"}
        | {"Lead": words.number(row.lead, 1) * bool(rivals)}
        for row in _most(subjects).itertuples()
    )
    yield Row([Table.of(f"Trials. {lead}", rows), Table.of(f"Subjects. {lead}", people)])
    if (shown["rough"] | (shown["shift"].abs() > NOTABLE)).any():
        yield Text(
            "Where a shift is marked “or more”, the draws hardly cover the posterior without that trial. "
            "Such a trial, or one with a large shift, is typically a fast guess or an outlier. To see what "
            "it does, fit again with `data.rt_range` set to exclude it, or with `contaminant: ~ 1`.",
            "note",
        )


def _most(table: pd.DataFrame) -> pd.DataFrame:
    """Those with the largest shifts, and the one with the largest part in the lead."""
    deciding = table["lead"].abs().dropna().nlargest(1).index
    return table[(table.index < MOST_NAMED) | table.index.isin(deciding)]
