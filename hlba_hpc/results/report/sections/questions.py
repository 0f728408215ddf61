"""The report on a study's questions: its grid, its hypotheses, and whether the priors decide."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from hlba_hpc.inputs.design.prior_words import ODDS
from hlba_hpc.results.analysis.effect_widths import FALSE, WITHIN_GRID, Curve
from hlba_hpc.results.figures.grid_plots import plot_grid, plot_inclusion
from hlba_hpc.results.figures.width_plots import plot_widths
from hlba_hpc.results.report import verdicts, words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Block, Exhibit, Fold, Row, Table, Text

MOST_REFITS = 8
MOST_UNFOLDED = 16  # rows; more would push the answer out of sight


def effects(analysis: Analysis) -> Iterator[Block]:
    """Yield the section on a grid's effects, or nothing if the study has no grid."""
    answers = analysis.answers
    if not answers.inclusion:
        return
    yield Text(verdicts.effects_verdict(answers), "lead")
    if swayed := [own for own in answers.effect_widths if own.changes and own.comparison == WITHIN_GRID]:
        yield Text(verdicts.widths_verdict(swayed))
    caption = (
        "Each column is a model. Blue marks the effects that it has. A cross is an evidence that failed "
        "its checks."
    )
    yield Row(
        [
            Table.of("", verdicts.inclusion_rows(answers)),
            Exhibit("inclusion", partial(plot_inclusion, answers.inclusion)),
            Exhibit("grid", partial(plot_grid, answers), caption),
        ]
    )
    yield Text(
        "An inclusion Bayes factor is the mean evidence of the grid's models that have an effect, over that "
        "of the rest, ± one Monte Carlo standard error. Those without it take it that nobody has the effect. "
        "A quantity's alternatives compete: evidence against a finer split may be evidence for a coarser "
        "one, and the other way round, so read “any effect” for whether the quantity changes at all. “With "
        "other priors” is the range when all the priors' SDs or scales are halved and doubled, or a dash "
        "where that would take new fits. “Sensitivity to the priors” varies each effect's own prior further.",
        "note",
    )
    if len(averaged := answers.averaged):
        rows = (
            {
                "Parameter": row.parameter,
                "Group median": f"{words.number(row.median)} (fixed)"
                if row.sd < 1e-12
                else words.interval(row.median, row.lower, row.upper),
            }
            for row in averaged.itertuples()
        )
        family = analysis.ranking.models[next(iter(answers.rows))].design.family_name
        caption = (
            f"Posterior medians and 95% intervals on the natural scale, over the grid's {family} models, "
            "each weighted by its probability. Covariates are at their means."
        )
        yield Fold("Model-averaged estimates", [Table.of(caption, rows)], len(averaged) <= MOST_UNFOLDED)


def hypotheses(analysis: Analysis) -> Iterator[Block]:
    """Yield the section on the study's hypotheses, or nothing if it has none."""
    answers = analysis.answers
    if not answers.asked.hypotheses:
        return
    yield Text(
        "Each Bayes factor is for a constraint on a model's group means, on the sampling scale, against the "
        "same model without it. Above zero, the data favour the constraint."
    )
    yield Table.of("", verdicts.hypothesis_rows(answers), labels=3)
    yield from map(Text, verdicts.hypothesis_notes(answers))
    yield from _prior_widths(answers.hypothesis_widths, "Hypothesis")
    for name, own in answers.hypotheses.items():
        if not math.isnan(own.prior_probability):
            yield Text(
                f"{name}: the data take the probability of this order from "
                f"{words.probability(own.prior_probability)} to "
                f"{words.probability(own.posterior_probability)}. "
                "The model without the constraint allows the order too, so the log Bayes factor can't exceed "
                f"{-math.log(max(own.prior_probability, 1e-300)):.2f}. Against the order's being false it is "
                f"{verdicts.against_opposite(own)}."
            )
    yield Text(
        "“The mean effect is zero” and “nobody has an effect” are different questions. An equality here "
        "answers the first: subjects may still have effects, in both directions. The ranking of models and "
        "the inclusion Bayes factors answer the second, since a model without a term gives no subject that "
        "effect. The two disagree when people differ, but their effects cancel.",
        "note",
    )


def _prior_widths(curves: Sequence[Curve], kind: str) -> Iterator[Block]:
    """Yield each Bayes factor against the width of its own prior, as a table and a figure."""
    if not curves:
        return
    yield Text(verdicts.widths_verdict(curves))
    of_curves = zip(curves, verdicts.width_rows(curves, kind), strict=True)
    rows = [{kind: "", "Compares": own.comparison} | row for own, row in of_curves]
    caption = (
        f"Log Bayes factors with the {kind.lower()}'s own prior narrower and wider, and all others as they "
        "were. Above zero, the data favour it. × 1 is as fitted. The rest come from reweighting the draws, "
        "and ≈ marks a rough one, for which few draws are likely."
    )
    if any(own.comparison.endswith(FALSE) for own in curves):
        caption += " Where hardly a draw breaks an order, its figure is a lower bound."
    shown = "Grey is a Bayes factor between 1/3 and 3. A cross is a rough value."
    yield Row(
        [
            Table.of(caption, rows, labels=2),
            Exhibit(f"prior-widths-{kind.lower()}", partial(plot_widths, curves), shown),
        ]
    )
    expected = dict.fromkeys(meaning for own in curves for meaning in own.expects)
    said = f"As fitted, these priors expect, {ODDS}: {'; '.join(expected)}. " * bool(expected)
    yield Text(
        f"{said}A wider prior expects larger effects, so it counts a small one against "
        f"{'the model that has it' if kind == 'Effect' else 'the unconstrained model'}.",
        "note",
    )


def sensitivity(analysis: Analysis) -> Iterator[Block]:
    """Yield the part of the comparison that says how the evidences depend on the priors."""
    answers, comparison = analysis.answers, analysis.ranking.comparison
    if comparison is None:
        return
    yield Text("Sensitivity to the priors", "heading")
    yield from _prior_widths(answers.effect_widths, "Effect")
    yield Text(
        "Below is each model's log evidence if all of its priors were narrower or wider at once. The SDs are "
        "the widths of the priors on the group means and effects. The scales are those of the priors on the "
        "spread between subjects. " + verdicts.overall_verdict(answers)
    )
    winners = [variant.best for variant in answers.sensitivity]
    rows = (
        {"Model": row.model, "As fitted": words.number(row.log_evidence, 1)}
        | {
            words.capitalised(variant.priors): words.number(own.log_evidence, 1) if own.sound else "refit"
            for variant in answers.sensitivity
            for own in [variant.models[row.model]]
        }
        for row in comparison.rows
        if row.model in (*analysis.detailed, *winners)
    )
    yield Table.of("", rows)
    refits = [
        Text(f"# {name}, with its {variant.priors}\n{own.refit}", "code")
        for variant in answers.sensitivity
        for name, own in variant.models.items()
        if not own.sound and name in (*analysis.detailed, *variant.unsound)
    ]
    if refits:
        advice = Text(
            "Too few draws are likely under these priors for reweighting to be sound. To refit, copy the "
            "model under a new name in `models`, with this entry in place of its `priors`, and run again. "
            "tables/sensitivity.csv has every entry."
        )
        yield Fold("Entries that refit", [advice, *refits[:MOST_REFITS]])
