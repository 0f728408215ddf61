"""Results as plain text for the terminal, and the rows of tables that it shares with the page."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from hlba_hpc.inference.evidence.pooling import NAMES
from hlba_hpc.inputs.design.task_words import convention_of
from hlba_hpc.results.analysis.family_comparison import family_notes
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.analysis.tables import group_table
from hlba_hpc.results.report import verdicts, words
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.text_table import aligned_lines
from hlba_hpc.wording import counted

WIDTH = 100
MOST_ROWS = 30
WIDTHS = "Log Bayes factors for each effect, with its own prior narrower and wider:"


def posterior_text(posterior: Posterior) -> str:
    """Describe one model's evidence, group means and warnings."""
    design, pooled, family = posterior.design, posterior.evidence, posterior.design.family
    fitted = f"{counted(len(posterior.results), 'replicate')} of {SAMPLER_NAMES[posterior.sampler]}"
    convention = f" {text}." if (text := convention_of(design)) else ""
    lines = [f"{posterior.model}: {words.extent(design.trials)}, {fitted}, family {family.name}.{convention}"]
    if pooled:
        value = words.with_error(pooled.estimate, pooled.se)
        trust = "reliable" if pooled.reliable else "NOT reliable"
        lines.append(f"Log evidence {value} by {NAMES[pooled.method]}: {trust}.")
        if not pooled.reliable and any(map(math.isfinite, pooled.bracket)):
            lines.append(f"Its bracket is {words.bracket(pooled.bracket)}, unless every run missed a mode.")
        if posterior.included_mass.log_left:
            mass = words.number(posterior.included_mass.log_left, 1)
            limit = family.limit
            lines.append(f"It includes {mass}, the log of the prior mass that is left by the limit {limit}.")
    means = words.of_group(design).means
    lines += ["", f"{means}, on the sampling scale:", _as_table(group_rows(group_table(posterior)))]
    lines += map(_wrapped, filter(None, [words.of_group(design).caveat, words.residual_note(design)]))
    notes = posterior.concerns
    return "\n".join(lines + [""] * bool(notes) + [_wrapped(f"Warning: {note}") for note in notes])


def ranking_text(ranking: Ranking) -> str:
    """Describe a comparison: its table, notes, warnings and verdict."""
    rows = comparison_rows(ranking)
    left_out = len(rows) - MOST_ROWS
    more = [f"... and {counted(left_out, 'model')} more, in the report."] if left_out > 0 else []
    warnings = [_wrapped(f"Warning: {note}") for note in (*ranking.reasons, *ranking.cautions)]
    notes = map(_wrapped, [words.table_notes(ranking), *family_notes(ranking)])
    return "\n".join([_as_table(rows[:MOST_ROWS]), *more, *notes, *warnings, "", _wrapped(ranking.verdict)])


def answers_text(answers: Answers) -> str:
    """Describe a comparison, and then the answers to the study's questions."""
    lines = [ranking_text(answers.ranking)]
    if answers.effect_widths:
        lines += ["", WIDTHS, _as_table(verdicts.width_rows(answers.effect_widths[:MOST_ROWS], "Effect"))]
    lines += map(_wrapped, filter(None, [verdicts.sensitivity_verdict(answers)]))
    if answers.inclusion:
        lines += ["", _as_table(verdicts.inclusion_rows(answers))]
        lines.append(_wrapped(verdicts.effects_verdict(answers)))
    if answers.hypotheses:
        lines += ["", _as_table(verdicts.hypothesis_rows(answers))]
        lines.append(_wrapped(verdicts.widths_verdict(answers.hypothesis_widths)))
    return "\n".join(lines + [_wrapped(f"Warning: {note}") for note in verdicts.hypothesis_notes(answers)])


def report_text(analysis: Analysis) -> str:
    """Describe a comparison, the study's answers, and how well the best model fits."""
    return "\n".join([answers_text(analysis.answers), *map(_wrapped, verdicts.fit_notes(analysis))])


def group_rows(table: pd.DataFrame) -> list[dict[str, str]]:
    """Format the rows of `tables.group_table`."""
    return [
        {
            "Parameter": row["parameter"],
            "Scale": row["scale"],
            "Mean": words.number(row["mean"]),
            "SD": words.number(row["sd"]),
            "95% interval": f"[{words.number(row['lower'])}, {words.number(row['upper'])}]",
            "Variance": words.number(row["variance"]),
            "ESS": words.number(row["ess"], 0),
            "Tail ESS": words.number(row["ess_tail"], 0),
            **({"R-hat": words.number(row["rhat"], 2)} if "rhat" in row else {}),
        }
        for row in table.to_dict("records")
    ]


def comparison_rows(ranking: Ranking) -> list[dict[str, str]]:
    """Format a row for each model, best first, with the columns that this comparison needs."""
    ranked = ranking.comparison.rows if ranking.comparison else ()
    rows = []
    for place, row in enumerate(ranked):
        cells = {"Model": row.model, "Log evidence": words.with_error(row.log_evidence, row.se)}
        if words.shows_limit(ranking):
            cells["Limit"] = words.number(row.log_prior_mass, 1)
        if len(ranked) > 1:
            factor = words.with_error(row.log_bayes_factor, row.log_bayes_factor_se)
            cells["Log Bayes factor"] = factor if place else "best"
            cells["Probability"] = words.probability(row.probability)
        cells["Reliable"] = "yes" if row.reliable else "NO"
        if words.shows_brackets(ranking):
            cells["Bracket"] = words.bracket(row.bracket)
        rows.append(cells)
    return rows + [{"Model": name, "Log evidence": "none"} for name in ranking.unranked]


def _as_table(rows: Sequence[Mapping[str, str]]) -> str:
    """Lay rows out under their headings, with text in the first column and numbers in the rest."""
    lines = [list(rows[0]), *([row.get(name, "") for name in rows[0]] for row in rows)]
    return "\n".join(aligned_lines(lines, numeric=True))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)
