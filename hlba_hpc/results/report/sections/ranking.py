"""The report's first sections: the answer, the comparison and the fit."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from hlba_hpc.inference.evidence.pooling import NAMES
from hlba_hpc.results.analysis.estimator_roles import (
    INDEPENDENT,
    OF_NO_USE,
    is_of_no_use,
    opinions,
    ran_backwards,
)
from hlba_hpc.results.analysis.family_comparison import family_notes
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.analysis.predictive import FEWEST_TRIALS, misfit
from hlba_hpc.results.figures.evidence_plots import MOST_RANKED, plot_bayes_factors, plot_evidence
from hlba_hpc.results.figures.fit_plots import MOST_SUBJECTS, plot_fit, plot_subject_fit, plot_worst_subjects
from hlba_hpc.results.report import verdicts, words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Notice, Row, Table, Text
from hlba_hpc.results.report.sections import fit as closer_look
from hlba_hpc.results.report.sections import questions
from hlba_hpc.results.report.terminal import comparison_rows
from hlba_hpc.wording import counted


def answer(analysis: Analysis) -> Iterator[Block]:
    ranking, comparison = analysis.ranking, analysis.ranking.comparison
    yield Text(ranking.verdict, "lead")
    if analysis.missing:
        absent = list(dict.fromkeys(m.model for m in analysis.missing if m.model not in ranking.fits))
        title = f"This report is incomplete: it lacks {counted(len(analysis.missing), 'fit')}."
        if absent:
            title += f" The comparison leaves out {words.some_of(absent)}, and may change."
        items = [f"{m.fit}: {m.reason} Its log is {m.log}." for m in analysis.missing]
        yield from _notice(title, items)
    if reasons := ranking.reasons:
        yield from _notice("Not all of these numbers can be trusted yet.", reasons)
    else:
        yield _assurance(analysis)
    if cautions := ranking.cautions:
        yield from _notice("Read this before you use these numbers.", cautions)
    # With no doubts the notice has said it, and the table fits a phone without that column.
    rows = [row if reasons else row | {"Reliable": ""} for row in comparison_rows(ranking)]
    table = Table.of("", rows[:MOST_RANKED])
    if comparison and len(comparison.rows) > 1:
        yield Row([table, Exhibit("bayes-factors", partial(plot_bayes_factors, comparison))])
    else:
        yield table
    if len(rows) > MOST_RANKED:
        yield Fold(f"All {len(rows)} models", [Table.of("", rows)])
    reading = (
        "A log Bayes factor of 3 is odds of 20 to 1. Probabilities take the models listed as equally likely "
        "beforehand, and all of these depend on the priors. "
        if len(rows) > 1
        else "One means something only beside that of a rival model of the same trials. "
    )
    yield Text(
        "Log evidences are natural logarithms, ± one Monte Carlo standard error. "
        + reading
        + words.table_notes(ranking),
        "note",
    )
    yield from map(Text, family_notes(ranking))
    if sensitivity := verdicts.sensitivity_verdict(analysis.answers):
        yield Text(sensitivity)
    yield from map(Text, verdicts.fit_notes(analysis))
    every = (remark for posteriors in ranking.fits.values() for p in posteriors for remark in p.remarks)
    if remarks := list(dict.fromkeys(every)):
        yield Fold(
            f"{counted(len(remarks), 'warning')} about the data, models or samplers", [Notice("", remarks)]
        )


def _notice(title: str, items: list[str]) -> Iterator[Block]:
    yield Notice(title, items[:MOST_RANKED])
    if rest := items[MOST_RANKED:]:
        yield Fold(f"{len(rest):,} more of these", [Notice("", rest)])


def _assurance(analysis: Analysis) -> Notice:
    """Claim only the checks that the fits allowed."""
    models = analysis.ranking.models.values()
    replicated = all(len(posterior.results) > 1 for posterior in models)
    heard = [opinions(posterior) for posterior in models]
    both_ways = all({"smc", "reverse"} <= own for own in heard)
    if both_ways:
        crossed = all(own.intersection(INDEPENDENT) for own in heard)
    else:
        crossed = all(len(own) > 1 for own in heard)
    checks = {
        "the replicates": replicated,
        "the forward and reverse runs": both_ways,
        "the estimators": crossed,
    }
    agreed = [name for name, done in checks.items() if done]
    title = "Each pooled evidence passed its checks"
    title += f", and {words.series_of(agreed)} agree." if agreed else "."
    return Notice(
        title if replicated else f"{title} With a single replicate, some faults can't show.", good=True
    )


def comparison(analysis: Analysis) -> Iterator[Block]:
    fits = analysis.ranking.fits
    yield Text(
        "The evidence is the probability density of the data under a model, averaged over its prior. Each "
        "point is one estimator in one independent replicate, ± two of its own standard errors. The "
        "table below names the estimator that is reported. An estimator can pass although one of its "
        "replicates failed."
    )
    if any(ran_backwards(posterior) for posteriors in fits.values() for posterior in posteriors):
        yield Text(
            "SMC runs forwards to the posterior, and errs low if its particles miss some of it. The reverse "
            "run goes back along the same path from long chains, and errs high. So the two bracket the "
            "evidence, unless both miss a mode, and the bidirectional estimate combines them. Thermodynamic "
            "integration (TI) reuses the forward run's particles, so it is no second opinion."
        )
    with_evidence = [name for name in analysis.detailed if any(p.evidence for p in fits[name])]
    yield Row(
        [Exhibit(f"evidence-{name}", partial(plot_evidence, name, fits[name])) for name in with_evidence]
    )
    pooled = (
        {
            "Model": name,
            "Sampler": SAMPLER_NAMES[posterior.sampler],
            "Estimator": NAMES[method],
            "Check": _check(posterior, method),
            "Log evidence": words.ABSENT
            if is_of_no_use(posterior, method)
            else words.with_error(estimate.value, estimate.se),
        }
        for name, posteriors in fits.items()
        for posterior in posteriors
        if posterior.evidence
        for method, estimate in posterior.evidence.estimators.items()
    )
    yield Fold("Each estimator, pooled over replicates", [Table.of("", pooled, labels=4)])
    yield from _by_subject(analysis)
    yield from questions.sensitivity(analysis)
    yield Text("Information criteria", "heading")
    if len(analysis.examined) < len(fits):
        yield Text(f"These, and the checks of fit, are for {len(analysis.examined)} leading models.", "note")
    criteria = analysis.criteria
    yield Text(
        "These ask how well a model predicts new trials of the same subjects. They hardly depend on the "
        "prior and charge less for parameters, so they can differ from the evidence. Lower is better, and ± "
        "is the sampling error over trials. " + _favourites(criteria)
    )
    rows = (
        {
            "Criterion": row.criterion,
            "Model": row.model,
            "Value": words.with_error(row.value, row.se, 1),
            "Above the best": words.with_error(row.difference, row.difference_se, 1)
            if row.difference
            else "best",
            "Effective parameters": words.number(row.effective_parameters, 1),
            "Check": row.diagnostic or "passed",
        }
        for row in criteria.itertuples()
    )
    yield Table.of("", rows, labels=2)
    if criteria["flagged_trials"].sum():
        yield Text(
            "A flagged trial sways its subject's parameters so much that its term is too optimistic. It is "
            "typically a subject's fastest, or an outlier. A few don't overturn a large "
            "difference.",
            "note",
        )


def _by_subject(analysis: Analysis) -> Iterator[Block]:
    """The evidences of the models that have no hierarchy."""
    tables = {name: analysis.parameters[name]["subject_evidence"] for name in analysis.detailed}
    if not (tables := {name: table for name, table in tables.items() if len(table)}):
        return
    rows = []
    for each in zip(*(table.itertuples() for table in tables.values()), strict=True):
        own = dict(zip(tables, each, strict=True))
        best = max(own, key=lambda name: own[name].log_evidence) if len(own) > 1 else ""
        values = {f"Model {name}": words.with_error(row.log_evidence, row.se) for name, row in own.items()}
        rows.append({"Subject": each[0].subject, "Highest": best} | values)
    yield Text("Each subject's own log evidence", "heading")
    yield Table.of("With no hierarchy, a model's log evidence is the sum of these.", rows, labels=2)


def _check(posterior: Posterior, estimator: str) -> str:
    assert posterior.evidence is not None
    if is_of_no_use(posterior, estimator):
        return OF_NO_USE
    fault = posterior.evidence.estimators[estimator].fault
    if estimator == posterior.evidence.method:
        return f"{'failed' if fault else 'passed'}, and is reported"
    if fault:  # a reason against the fit is in the Answer already
        return "failed" if fault in posterior.reasons else fault
    return "passed"


def _favourites(criteria: pd.DataFrame) -> str:
    if criteria["model"].nunique() < 2:
        return ""
    best = criteria[criteria["difference"] == 0].drop_duplicates("criterion")
    return " ".join(
        f"{words.series_of(list(rows['criterion']))} {'is' if len(rows) == 1 else 'are'} lowest for {model}."
        for model, rows in best.groupby("model", sort=False)
    )


def fit(analysis: Analysis) -> Iterator[Block]:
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
        "and by subject. Under a true model, about 95% of the subjects' values lie inside their intervals.",
        (
            {"Model": name} | _misfits(check.by_condition, "") | _misfits(check.by_subject, ", by subject")
            for name, check in analysis.checks.items()
        ),
    )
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
    caption += (
        f": the worst {MOST_SUBJECTS}." if first.by_subject["subject"].nunique() > MOST_SUBJECTS else "."
    )
    if (first.by_subject["statistic"] != "proportion").any():
        exhibits.append(Exhibit("subject-misfit", partial(plot_worst_subjects, checks), caption))
    yield Row(exhibits)
    yield from closer_look.curves(analysis)
    yield from closer_look.sway(analysis)


def _misfits(table: pd.DataFrame, suffix: str) -> dict[str, str]:
    rt, choice, inside = misfit(table).values()
    return {
        f"RT quantiles{suffix}": f"{rt:.0f} ms" if math.isfinite(rt) else words.ABSENT,
        f"Choices{suffix}": f"{choice:.1f}%",
        **({"Inside their intervals": f"{inside:.0f}%"} if suffix else {}),
    }
