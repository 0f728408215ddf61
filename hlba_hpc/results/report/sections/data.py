"""The report's last sections: how the samplers ran, and what it takes to describe and repeat the study."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.inference.convergence import RHAT_LIMIT
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.inputs.design.prior_words import ODDS, term_priors
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.figures.sampler_plots import MOST_LINES, plot_sampler
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Row, Table, Text
from hlba_hpc.results.report.methods import methods
from hlba_hpc.wording import counted

LONG_TABLE = 16  # rows


def diagnostics(analysis: Analysis) -> Iterator[Block]:
    """Yield the section on how well and how fast the samplers ran."""
    fits, runs = analysis.ranking.fits, analysis.runs
    yield Text(
        "The effective sample size (ESS) is what the draws are worth as independent ones, for the worst of "
        "the group means: in the bulk of the posterior, and in its 5% tails. "
        f"Chains have mixed when R-hat is at most {RHAT_LIMIT}; DT-SMC has no chains, so "
        "its replicates are compared instead. Acceptance is how often a subject's parameters moved: in "
        "DT-SMC by a sweep's conditional Monte Carlo step, and in a chain between one kept draw and the next."
    )
    pooled = (_sampling_row(name, posterior) for name in fits for posterior in fits[name])
    yield _folded_if_long(Table.of("", pooled, labels=2), "Each model's sampling")
    yield Text(f"Each line is one replicate or chain, of at most {MOST_LINES}.", "note")
    yield Row(
        [
            Exhibit(f"sampler-{name}-{posterior.sampler}", partial(plot_sampler, name, posterior))
            for name in analysis.detailed
            for posterior in fits[name]
        ]
    )
    phases = [column for column in runs if column.startswith("seconds_")]
    spent = (
        {
            "Model": str(model),
            "Sampler": SAMPLER_NAMES[sampler],
            **{p.removeprefix("seconds_"): words.number(rows[p].mean(), 1) for p in phases},
        }
        for (model, sampler), rows in runs.groupby(["model", "sampler"], sort=False)
    )
    yield Fold("Time by phase", [Table.of("Mean wall time of a replicate, in seconds.", spent, labels=2)])


def _folded_if_long(table: Table, title: str) -> Block:
    return Fold(title, [table]) if len(table.rows) > LONG_TABLE else table


def _sampling_row(name: str, posterior: Posterior) -> dict[str, str]:
    """Format the row of one model's and sampler's diagnostics, pooled over replicates."""
    pooled, outcomes = posterior.diagnostics, [result.outcome for result in posterior.results]
    stages = [len(outcome.tempering.leg) - 1 for outcome in outcomes if outcome.tempering]
    slowest = posterior.design.trials.subjects[int(np.argmin(posterior.acceptance))]
    return {
        "Model": name,
        "Sampler": SAMPLER_NAMES[posterior.sampler],
        "Replicates": str(len(outcomes)),
        "Draws": f"{len(posterior.draws.alpha):,}",
        "ESS": f"{pooled.ess.min():,.0f}",
        "Tail ESS": f"{pooled.ess_tail.min():,.0f}",
        "R-hat": "" if pooled.rhat is None else words.number(pooled.rhat.max()),
        "Stages": f"{np.mean(stages):.0f}" if stages else "",
        "Acceptance": f"{posterior.acceptance.mean():.0%}",
        "Lowest (subject)": f"{posterior.acceptance.min():.0%} ({slowest})",
        "Time per replicate": f"{np.mean([sum(outcome.seconds.values()) for outcome in outcomes]):,.1f} s",
    }


def data_and_methods(analysis: Analysis) -> Iterator[Block]:
    """Yield the section on the data, the models, the methods paragraph and the seeds."""
    models = analysis.ranking.models
    first = next(iter(models.values()))
    yield Text("The data, as understood", "heading")
    yield from _data_tables(first.design.trials, [posterior.design.trials for posterior in models.values()])
    yield Text("The models", "heading")
    described = (
        {"Model": name, "Parameters": str(len(p.design.parameters)), "family": p.design.family_name}
        | p.design.description
        for name, p in models.items()
    )
    table = Table.of("", described)
    yield _folded_if_long(Table("", table.columns, table.rows, len(table.columns)), "Each model's formulas")
    caption = (
        "The distributions are on the sampling scale, and their meanings on the natural one. A term such as "
        "B~condition is an effect, whose prior is for the difference between two levels, or for two SDs of a "
        "covariate."
        if any(posterior.design.group.terms for posterior in models.values())
        else "On the sampling scale."
    )
    yield Fold("Priors", [Table.of(caption, _prior_rows(models), labels=6)])

    paragraph, references = methods(analysis.ranking, analysis.answers)
    yield Text("Methods paragraph", "heading")
    yield Text(paragraph, "quote")
    yield from (Text(reference, "reference") for reference in references)

    yield Text("To repeat this", "heading")
    results = [r for posteriors in analysis.ranking.fits.values() for p in posteriors for r in p.results]
    versions = dict.fromkeys(", ".join(" ".join(pair) for pair in r.versions.items()) for r in results)
    yield Text(f"Fitted with {'; and with '.join(versions)}. The trials' SHA-256 is {results[0].data_hash}.")
    seeds = (
        {
            "Model": row.model,
            "Fit": f"{row.sampler}-{row.replicate}",
            "Seed": row.seed,
            "Ranks": str(row.ranks),
        }
        for row in analysis.runs.itertuples()
    )
    caption = "Each fit's seed is derived from the study's. The number of ranks changes no result."
    settings = dict.fromkeys(f"{result.sampler}: {result.settings}" for result in results)
    yield Fold("Seeds and settings", [Table.of(caption, seeds, labels=2), Text("\n".join(settings), "code")])
    studies = dict.fromkeys(result.study for result in results if result.study)
    yield Fold("The study, without comments or file names", [Text(study, "code") for study in studies])


def _data_tables(trials: Trials, all_trials: list[Trials]) -> Iterator[Block]:
    """Yield the tables that describe the trials, with the factors that any model uses."""
    facts = {"Fitted": words.extent(trials), "Responses": _tally(trials.responses, trials.choices())}
    facts |= _behaviour(trials, np.arange(len(trials.rt)))
    del facts["Trials"]  # "Fitted" has the count.
    for each in all_trials:
        facts |= {f"Factor {name}": _tally(f.levels, f.codes) for name, f in each.factors.items()}
        for name, x in each.covariates.items():
            facts[f"Covariate {name}"] = f"{np.fmin.reduce(x):.4g} to {np.fmax.reduce(x):.4g}"
    excluded = {
        f"Excluded: {reason}": counted(sum(c.values()), "trial") for reason, c in trials.excluded.items()
    }
    yield Table("", (), list((facts | (excluded or {"Excluded": "none"})).items()), labels=2)

    order = np.argsort(trials.subject, kind="stable")
    ends = np.cumsum(np.bincount(trials.subject))
    own = dict(zip(trials.subjects, np.split(order, ends[:-1]), strict=True))
    everyone = dict.fromkeys([*own, *(subject for counts in trials.excluded.values() for subject in counts)])
    rows = (
        {
            "Subject": subject,
            **(_behaviour(trials, own[subject]) if subject in own else {"Trials": "0"}),
            **{
                f"Excluded: {reason}": f"{counts.get(subject, 0):,}"
                for reason, counts in trials.excluded.items()
            },
        }
        for subject in everyone
    )
    yield Fold("By subject", [Table.of("", rows)])


def _behaviour(trials: Trials, chosen: Ints) -> dict[str, str]:
    """Format the count, the RTs and the accuracy of the chosen trials."""
    answered = chosen[trials.response[chosen] != TIMEOUT]
    facts = {"Trials": f"{len(chosen):,}"}
    if len(answered):
        rt = trials.rt[answered]
        facts["Median RT"] = f"{np.median(rt):.3f} s"
        facts["RT range"] = f"{rt.min():.3f} to {rt.max():.3f} s"
        if (accuracy := trials.accuracy(chosen)) is not None:
            facts["Accuracy"] = f"{accuracy:.1%}"
    if trials.is_partly_scored:
        facts["No correct response"] = f"{(trials.stimulus[chosen] < 0).sum():,}"
    if trials.deadline is not None:
        facts["Time-outs" if trials.withheld is None else "Withheld"] = f"{len(chosen) - len(answered):,}"
    return facts


def _tally(levels: tuple[str, ...], codes: Ints) -> str:
    """List each level with its number of trials. A negative code, such as a time-out's, has no level."""
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    return ", ".join(f"{level} ({count:,})" for level, count in zip(levels, counts, strict=True))


def _prior_rows(models: dict[str, Posterior]) -> Iterator[dict[str, str]]:
    """Yield a row for each distinct prior of a term. Where models differ in it, name them."""
    users: dict[tuple[str, ...], list[str]] = {}
    for name, posterior in models.items():
        nu = posterior.design.group.nu
        for own in term_priors(posterior.design):
            spread = f"half-t({nu:g}), scale {own.scale:.3g}" if own.scale else ""
            users.setdefault((own.name, own.estimated_as, own.on_mean, spread, own.meaning), []).append(name)
    columns = ("Term", "Scale", "Group mean or effect", "SD over subjects", f"Expects, {ODDS}")
    versions = Counter(term for term, *_ in users)
    for cells, names in users.items():
        owners = words.some_of(names) if versions[cells[0]] > 1 else ""
        yield dict(zip(columns, cells, strict=True)) | {"Only in": owners}
