"""How numbers and the field's terms are written, in the report and in the terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hlba_hpc.inputs.design.description import described_between
from hlba_hpc.inputs.design.model_arrays import Design, Trials
from hlba_hpc.inputs.design.task_words import convention_of
from hlba_hpc.results.analysis.comparison import BRACKET_MEANING, MOST_NAMED, short_list
from hlba_hpc.results.analysis.posterior import is_residual
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.wording import counted

ABSENT = "–"


@dataclass(frozen=True)
class GroupWords:
    """The words that differ between a hierarchical model and one whose subjects were fitted alone."""

    report: str  # the page's title, around its families
    means: str
    caveat: str = ""
    subject_contrasts: str = ""  # With no such heading, the page leaves that table out.


_HIERARCHY = GroupWords("Hierarchical {} report", "Group means")
_NO_HIERARCHY = GroupWords(
    "{} report",
    "Means of the subjects, each fitted alone",
    "Each subject was fitted alone. So “group” values describe just these subjects, and their intervals say "
    "nothing of other people. Each ESS and R-hat is that of the worst subject.",
    "Each subject's contrasts",
)


def of_group(*designs: Design) -> GroupWords:
    """Return the words for these models' group level. They are a hierarchy's if any model has one."""
    return _HIERARCHY if any(design.group.hierarchical for design in designs) else _NO_HIERARCHY


def residual_note(design: Design) -> str:
    """Say that the spread over subjects is a residual one, or return "" if the model has no `between`."""
    if not is_residual(design):
        return ""
    return (
        "Variances, SDs and correlations over subjects are residual ones: they are among subjects who are "
        f"alike in {series_of(described_between(design.description))}, and leave out those effects."
    )


def number(value: float, digits: int = 3) -> str:
    """Format a number with so many decimals, or give a dash for NaN."""
    if math.isnan(value):
        return ABSENT
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.2g}"


def with_error(value: float, se: float, digits: int = 2) -> str:
    """Format a value as “1.23 ± 0.04”, without the error if that isn't finite."""
    return number(value, digits) + (f" ± {number(se, digits)}" if math.isfinite(se) else "")


def interval(centre: float, lower: float, upper: float, digits: int = 3) -> str:
    """Format a value with its interval, as “1.2 [1.1, 1.3]”."""
    return f"{number(centre, digits)} [{number(lower, digits)}, {number(upper, digits)}]"


def bracket(ends: tuple[float, float]) -> str:
    """Format a log evidence's bracket, of which either end may be open."""
    low, high = (number(end, 1) if math.isfinite(end) else "" for end in ends)
    if low and high:
        return f"{low} to {high}"
    return f"{low} or more" if low else f"{high} or less" if high else "none"


def probability(value: float) -> str:
    """Format a probability, but never as 0 or 1, which neither draws nor evidences can show."""
    return "< 0.001" if value < 0.001 else "> 0.999" if value > 0.999 else number(value)


def series_of(items: Sequence[str]) -> str:
    """Join items as “a, b and c”."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def some_of(models: Sequence[str]) -> str:
    """Join a few models' names as a series, and shorten a longer list."""
    return series_of(models) if len(models) <= MOST_NAMED else short_list(models)


def conventions(ranking: Ranking, past: bool = False) -> str:
    """Say how to read each family's parameters. A sentence names its models unless it holds for all."""
    models: dict[str, list[str]] = {}
    for name, posterior in ranking.models.items():
        models.setdefault(convention_of(posterior.design, past), []).append(name)
    return " ".join(
        (f"In {some_of(names)}, {text[:1].lower()}{text[1:]}." if len(models) > 1 else f"{text}.")
        for text, names in models.items()
        if text
    )


def shows_limit(ranking: Ranking) -> bool:
    """Say whether the comparison needs a column for the prior mass that a family's limit leaves."""
    return bool(ranking.comparison and any(row.log_prior_mass for row in ranking.comparison.rows))


def shows_brackets(ranking: Ranking) -> bool:
    """Say whether the comparison needs its brackets: it is unreliable, and some bracket has an end."""
    if ranking.comparison is None or ranking.comparison.reliable:
        return False
    return any(math.isfinite(end) for row in ranking.comparison.rows for end in row.bracket)


def table_notes(ranking: Ranking) -> str:
    """Return the notes that go under the table of a comparison."""
    found = (posterior.design.family.limit for posterior in ranking.models.values())
    limits = series_of(list(dict.fromkeys(str(limit) for limit in found if limit)))
    limit = f"Limit is the log of the prior mass that {limits} leaves. The log evidence includes it. "
    brackets = f"{BRACKET_MEANING} " * shows_brackets(ranking)
    return limit * shows_limit(ranking) + brackets + conventions(ranking)


def extent(trials: Trials) -> str:
    """Give the numbers of subjects and trials in words."""
    return f"{counted(len(trials.subjects), 'subject')}, {counted(len(trials.rt), 'trial')}"


def capitalised(text: str) -> str:
    """Put the first letter in upper case, and leave the others as they are."""
    return text[:1].upper() + text[1:]
