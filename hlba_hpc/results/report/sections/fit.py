"""The report's section on how well the models fit, and on what sways the result."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS
from hlba_hpc.results.analysis.predictive import FEWEST_TRIALS, misfit
from hlba_hpc.results.analysis.rt_curves import CURVES
from hlba_hpc.results.figures.curve_plots import plot_cdf, plot_curve
from hlba_hpc.results.figures.fit_plots import MOST_SUBJECTS, plot_fit, plot_subject_fit, plot_worst_subjects
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Notice, Row, Table, Text

MOST_NAMED = 5
NOTABLE = 0.5  # posterior SDs


def fit(analysis: Analysis) -> Iterator[Block]:
    """Yield the section that compares each model's predictions with the data."""
    checks = {name: analysis.checks[name] for name in analysis.detailed}
    first = next(iter(checks.values()))
    yield Text(
        f"The best model of a comparison may still fit badly. Each model repeated the experiment "
        f"{first.simulations} times, with the same subjects and trials. A model that fits has its "
        "predictions on the observed values. With thousands of trials the intervals are narrow, so weigh a "
        "miss by its size."
    )
    yield Table.of(
        "Root mean square (RMS) differences between observed and predicted values, for all subjects together "
        "and by subject.",
        (
            {"Model": name} | _misfits(check.by_condition, "") | _misfits(check.by_subject, ", by subject")
            for name, check in analysis.checks.items()
        ),
    )
    for place, name in enumerate(analysis.detailed):
        if misses := analysis.misfits(name):
            yield Fold(f"What {name} clearly fails to reproduce", [Notice("", misses)], is_open=place == 0)
    for split in dict.fromkeys(first.by_condition["factors"]):
        tables = {name: c.by_condition[c.by_condition["factors"] == split] for name, c in checks.items()}
        yield Text(f"By {split}" if split else "All trials", "heading")
        yield Text(
            "All subjects' trials together. The lines join the 10, 30, 50, 70 and 90% quantiles, wherever at "
            f"least {FEWEST_TRIALS} trials were observed. Titles give the RMS difference.",
            "note",
        )
        rivals = list(tables.values())
        yield Row(
            [
                Exhibit(f"fit-{name}-{split}", partial(plot_fit, name, table, rivals))
                for name, table in tables.items()
            ]
        )
    yield Text("By subject", "heading")
    yield Text("One point per subject, condition and outcome. A perfect fit lies on the diagonal.", "note")
    rivals = [check.by_subject for check in checks.values()]
    exhibits = [
        Exhibit(f"subject-fit-{name}", partial(plot_subject_fit, name, check.by_subject, rivals))
        for name, check in checks.items()
    ]
    caption = f"Subjects in order of their misfit under {analysis.detailed[0]}"
    is_cut = first.by_subject["subject"].nunique() > MOST_SUBJECTS
    caption += f": the worst {MOST_SUBJECTS}." if is_cut else "."
    if (first.by_subject["statistic"] != "proportion").any():
        exhibits.append(Exhibit("subject-misfit", partial(plot_worst_subjects, checks), caption))
    yield Row(exhibits)
    yield from _curves(analysis)
    yield from _influence(analysis)


def _misfits(table: pd.DataFrame, suffix: str) -> dict[str, str]:
    """Format the differences between observed and predicted values, with `suffix` in their headings."""
    rt, choice = misfit(table).values()
    return {
        f"RT quantiles{suffix}": f"{rt:.0f} ms" if math.isfinite(rt) else words.ABSENT,
        f"Choices{suffix}": f"{choice:.1f}%",
    }


def _curves(analysis: Analysis) -> Iterator[Block]:
    """Yield the best model's distribution functions, conditional accuracy functions and delta plots."""
    name = analysis.detailed[0]
    trials, table = analysis.ranking.models[name].design.trials, analysis.curves(name)
    scored = bool((trials.stimulus >= 0).any())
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
            f"Differences in the quantiles of {'correct ' * int(scored)}RTs between conditions that differ "
            "in one factor, against the mean of the two, averaged over subjects.",
        )
        for curve, caption in zip(CURVES, captions, strict=True):
            if (own["curve"] == curve).any():
                draw = partial(plot_curve, name, own, curve)
                exhibits.append(Exhibit(f"{curve}-{name}-{split}", draw, caption))
        yield Row(exhibits)


def _influence(analysis: Analysis) -> Iterator[Block]:
    """Yield the tables of the trials and subjects that sway the best model most."""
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
    shown = _most_influential(trials)
    is_named = analysis.ranking.models[name].design.trials.responses != MATCH_LEVELS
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
        for row in _most_influential(subjects).itertuples()
    )
    yield Row([Table.of(f"Trials. {lead}", rows), Table.of(f"Subjects. {lead}", people)])
    if (shown["rough"] | (shown["shift"].abs() > NOTABLE)).any():
        or_guesses = ", or with `contaminant: ~ 1`" * (
            not analysis.ranking.models[name].design.contaminant_window
        )
        yield Text(
            "Where a shift is marked “or more”, the draws hardly cover the posterior without that trial. "
            "Such a trial, or one with a large shift, is typically a fast guess or an outlier. To see what "
            f"it does, fit again with `data.rt_range` set to exclude it{or_guesses}.",
            "note",
        )


def _most_influential(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows with the largest shifts, and the one with the largest part in the lead."""
    deciding = table["lead"].abs().dropna().nlargest(1).index
    return table[(table.index < MOST_NAMED) | table.index.isin(deciding)]
