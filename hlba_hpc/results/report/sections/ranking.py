"""The report's sections on the ranking of models: the answer, and the comparison behind it."""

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
from hlba_hpc.results.figures.evidence_plots import MOST_RANKED, plot_bayes_factors, plot_evidence
from hlba_hpc.results.report import verdicts, words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Notice, Row, Table, Text
from hlba_hpc.results.report.sections import questions
from hlba_hpc.results.report.terminal import comparison_rows
from hlba_hpc.wording import counted


def answer(analysis: Analysis) -> Iterator[Block]:
    """Yield the section that says which model wins, and whether to trust that."""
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
    # Where all are reliable the notice says so, and without that column the table fits a phone.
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
        heading = f"{counted(len(remarks), 'warning')} about the data, models or samplers"
        yield Fold(heading, [Notice("", remarks)])


def _notice(title: str, items: list[str]) -> Iterator[Block]:
    """Yield a warning with its first items, and fold the rest away."""
    yield Notice(title, items[:MOST_RANKED])
    if rest := items[MOST_RANKED:]:
        yield Fold(f"{len(rest):,} more of these", [Notice("", rest)])


def _assurance(analysis: Analysis) -> Notice:
    """Return the notice that all is well, which claims only the checks that were made."""
    models = analysis.ranking.models.values()
    replicated = all(len(posterior.results) > 1 for posterior in models)
    heard = [opinions(posterior) for posterior in models]
    both_ways = all({"smc", "reverse"} <= own for own in heard)
    crossed = all(own.intersection(INDEPENDENT) if both_ways else len(own) > 1 for own in heard)
    checks = {
        "the replicates": replicated,
        "the forward and reverse runs": both_ways,
        "the estimators": crossed,
    }
    agreed = [name for name, done in checks.items() if done]
    title = "Each pooled evidence passed its checks"
    title += f", and {words.series_of(agreed)} agree." if agreed else "."
    caveat = "" if replicated else " With a single replicate, some faults can't show."
    return Notice(title + caveat, good=True)


def comparison(analysis: Analysis) -> Iterator[Block]:
    """Yield the section on the estimators, the priors' influence and the information criteria."""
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
            "run goes back along the same path from long chains, and errs high. That is on average: chance "
            "can put either above the other. The bidirectional estimate is their mean. Thermodynamic "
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
            "Check": _check_in_words(posterior, method),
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
    yield from _evidence_by_subject(analysis)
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


def _evidence_by_subject(analysis: Analysis) -> Iterator[Block]:
    """Yield each subject's own log evidence, for the models that have them."""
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


def _check_in_words(posterior: Posterior, estimator: str) -> str:
    """Say whether an estimator passed its checks, and whether it is the one reported."""
    assert posterior.evidence is not None
    if is_of_no_use(posterior, estimator):
        return OF_NO_USE
    fault = posterior.evidence.estimators[estimator].fault
    if estimator == posterior.evidence.method:
        return f"{'failed' if fault else 'passed'}, and is reported"
    if fault:  # The Answer already gives any reason against the fit.
        return "failed" if fault in posterior.reasons else fault
    return "passed"


def _favourites(criteria: pd.DataFrame) -> str:
    """Say which model each information criterion prefers."""
    if criteria["model"].nunique() < 2:
        return ""
    best = criteria[criteria["difference"] == 0].drop_duplicates("criterion")
    return " ".join(
        f"{words.series_of(list(rows['criterion']))} {'is' if len(rows) == 1 else 'are'} lowest for {model}."
        for model, rows in best.groupby("model", sort=False)
    )
