"""The answers to a study's questions, in words and as rows, for the page and the terminal."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hlba_hpc.inputs.schema.grid import Effect
from hlba_hpc.results.analysis.comparison import grade
from hlba_hpc.results.analysis.effect_widths import Curve, Point
from hlba_hpc.results.analysis.hypotheses import Hypothesis
from hlba_hpc.results.analysis.inclusion import Inclusion
from hlba_hpc.results.analysis.misfits import guessed_errors
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.report import words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.wording import counted

_NOTABLE_LEAD = 5.0  # nats
_MOST_MISSES = 3
_AS_WIDE = {0.25: "a quarter", 0.5: "half", 2.0: "twice", 4.0: "four times"}
_DATA_DO = {"for": "favour {}", "against": "speak against {}", "inconclusive": "leave {} open"}


def effects_verdict(answers: Answers) -> str:
    """Say which of a grid's effects the data favour, speak against or leave open."""
    sides: dict[str, list[str]] = {"favour": [], "speak against": [], "leave open": []}
    for row in answers.inclusion:
        is_clear = grade(abs(row.log_bayes_factor), row.se)
        side = ("favour" if row.log_bayes_factor > 0 else "speak against") if is_clear else "leave open"
        sides[side].append(f"{row.term} for {row.quantity}")
    parts = [f"{side} {words.series_of(own)}" for side, own in sides.items() if own]
    text = f"Over the grid's {counted(len(answers.rows), 'model')}, the data {'. They '.join(parts)}."
    if absent := len(answers.asked.grid) - len(answers.rows):
        text += f" This may change, as it leaves out {counted(absent, 'model')} with no evidence yet."
    if not all(row.reliable for row in answers.inclusion):
        text += " Not all of the evidences behind it passed their checks."
    return text


def inclusion_rows(answers: Answers) -> list[dict[str, str]]:
    """Format a row for each effect's inclusion Bayes factor."""
    order = [row.quantity for row in answers.inclusion]
    rows = sorted([*answers.inclusion, *answers.any_effect], key=lambda row: order.index(row.quantity))
    return [
        {
            "Effect": f"{row.quantity}: {row.term}",
            "Log Bayes factor": words.with_error(row.log_bayes_factor, row.se),
            "Evidence": _strength(row),
            "With other priors": _format_range(answers.inclusion_range.get(Effect(row.quantity, row.term))),
        }
        for row in rows
    ]


def hypothesis_rows(answers: Answers) -> list[dict[str, str]]:
    """Format a row for each hypothesis's Bayes factor."""
    return [
        {
            "Hypothesis": name,
            "Test": own.test,
            "Model": own.model,
            "Log Bayes factor": words.with_error(own.log_bayes_factor, own.se),
            "Evidence": _strength(own) if math.isnan(own.prior_probability) else _strength_of_order(own),
        }
        for name, own in answers.hypotheses.items()
    ]


def against_opposite(own: Hypothesis) -> str:
    """Format an order's log Bayes factor against its being false, as a bound if few draws break it."""
    if own.posterior_probability > 0.999:
        return f"at least {words.number(own.log_bayes_factor_against_opposite, 1)}"
    return words.with_error(own.log_bayes_factor_against_opposite, own.se_against_opposite)


def hypothesis_notes(answers: Answers) -> list[str]:
    """Return the warnings about hypotheses, including those that couldn't be tested."""
    notes = [f"{name}: {own.note}" for name, own in answers.hypotheses.items() if own.note]
    return notes + [
        f"{name}: not tested, as the model {asked.model} has no fit."
        for name, asked in answers.asked.hypotheses.items()
        if name not in answers.hypotheses
    ]


def width_rows(curves: Sequence[Curve], kind: str) -> list[dict[str, str]]:
    """Give each curve's log Bayes factors, under the multiples of its prior's width."""
    return [
        {kind: curve.name}
        | {
            _format_factor(p.factor): "≈ " * (not p.sound) + words.number(p.log_bayes_factor, 1)
            for p in curve.points
        }
        | {"Conclusion": "changes" if curve.changes else "holds"}
        for curve in curves
    ]


def widths_verdict(curves: Sequence[Curve]) -> str:
    """Say which conclusions hold over all of their priors' widths, and where the others change."""
    steady = [own for own in curves if not own.changes]
    # Two rival accounts have a curve each. Where one is favoured, that says it of the other too.
    won = {own.rivals for own in steady if own.as_fitted.conclusion == "for"}
    steady = [own for own in steady if not (own.rivals and own.rivals[::-1] in won)]
    held = [
        saying.format(words.some_of(names))
        for conclusion, saying in _DATA_DO.items()
        if (names := [own.name for own in steady if own.as_fitted.conclusion == conclusion])
    ]
    span = "With priors from a quarter to four times as wide"
    sentences = [f"{span}, the data {words.series_of(held)}."] if held else []
    for curve in curves:
        if curve.changes:
            sentences.append(
                f"The conclusion on {curve.name} depends on its prior. As fitted, the data "
                f"{_DATA_DO[curve.as_fitted.conclusion].format('it')}."
            )
            sentences += map(_describe_change, curve.changes)
    return " ".join(sentences)


def _describe_change(point: Point) -> str:
    """Say what the conclusion becomes at this width of the prior."""
    return (
        f"With a prior {_AS_WIDE[point.factor]} as wide, they {_DATA_DO[point.conclusion].format('it')}"
        f"{', by a rough estimate' * (not point.sound)}."
    )


def sensitivity_verdict(answers: Answers) -> str:
    """Say how far the comparison rests on the priors. It is empty for a lone model."""
    return " ".join(filter(None, [widths_verdict(answers.effect_widths), overall_verdict(answers)]))


def overall_verdict(answers: Answers) -> str:
    """Say what happens to the winner when all priors change at once."""
    comparison = answers.ranking.comparison
    if comparison is None or len(comparison.rows) < 2:
        return ""
    if answers.winner_stays:  # Beside the effects' own widths, that would only reassure.
        stays = f"Model {comparison.best} stays first when the priors' SDs or scales are halved or doubled."
        return "" if answers.effect_widths else stays
    sentences = [
        f"With the priors' {variant.priors}, {variant.best} comes first."
        for variant in answers.sensitivity
        if variant.best not in (None, comparison.best)
    ]
    if unsound := [variant.priors for variant in answers.sensitivity if variant.best is None]:
        sentences.append(
            f"These fits can't say which model comes first with the priors' {words.series_of(unsound)}. That "
            "takes new fits, and the report's “Entries that refit” gives their `priors`."
        )
    return " ".join(sentences)


def fit_notes(analysis: Analysis) -> list[str]:
    """Say how well the best model fits, and whether a few fast responses make it the best."""
    name, *rivals = analysis.detailed
    notes = _misfit_notes(analysis, name)
    models = analysis.ranking.models
    if rivals and (lacking := [n for n in (name, rivals[0]) if models[n].design.contaminant_window is None]):
        count, of_fastest, whole = analysis.lead_on_fastest()
        if of_fastest > max(whole, _NOTABLE_LEAD) and whole > 0:
            notes.append(
                f"The lead of {name} over {rivals[0]} rests on the subjects' {count:,} fastest responses. "
                f"It predicts those better by {of_fastest:.1f} nats, and all the rest worse by "
                f"{of_fastest - whole:.1f}. If they may be guesses, give {words.series_of(lacking)} a "
                "`contaminant` share."
            )
    return notes


def _misfit_notes(analysis: Analysis, name: str) -> list[str]:
    """Give a model's clearest misses, and say if its contaminant has taken over the errors."""
    taken_over = [*guessed_errors(analysis.ranking.models[name])]
    if not (misses := [text for text in analysis.misfits(name) if text not in taken_over]):
        verdict = (
            f"Model {name} has no clear misfit in the choices and RT quantiles of its own conditions, with "
            "all subjects together. The report's Fit section also shows each subject, and rivals' conditions."
        )
        return [verdict, *taken_over]
    more = len(misses) - _MOST_MISSES
    rest = [f"The report's Fit section has {more:,} more."] * (more > 0)
    opening = f"Model {name} clearly misses some of the data, whatever its evidence."
    return [" ".join([opening, *misses[:_MOST_MISSES], *rest]), *taken_over]


def _strength(row: Inclusion | Hypothesis) -> str:
    """Grade a Bayes factor in words, such as “strong for”."""
    word = grade(abs(row.log_bayes_factor), row.se)
    text = f"{word} {'for' if row.log_bayes_factor > 0 else 'against'}" if word else "inconclusive"
    return text if row.reliable else f"{text} (in doubt)"


def _strength_of_order(own: Hypothesis) -> str:
    """Grade an order against its being false, since it can hardly beat a model that allows it."""
    log_factor, se = own.log_bayes_factor_against_opposite, own.se_against_opposite
    reading = _strength(replace(own, log_bayes_factor=log_factor, se=se))
    return f"{reading} ({against_opposite(own)} versus its being false)"


def _format_factor(factor: float) -> str:
    return f"× {factor:g}" if factor >= 1 else f"× 1/{1 / factor:g}"


def _format_range(ends: tuple[float, float] | None) -> str:
    return words.ABSENT if ends is None else f"{words.number(ends[0], 1)} to {words.number(ends[1], 1)}"
