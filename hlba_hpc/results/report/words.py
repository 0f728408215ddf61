"""How numbers and the field's terms are written, in the report and in the terminal."""

import math
from collections.abc import Iterator, Sequence

from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.results.analysis.comparison import BRACKET_MEANING, MOST_NAMED, short_list
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.wording import counted

ABSENT = "–"


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return ABSENT
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.2g}"


def with_error(value: float, se: float, digits: int = 2) -> str:
    return number(value, digits) + (f" ± {number(se, digits)}" if math.isfinite(se) else "")


def interval(centre: float, lower: float, upper: float, digits: int = 3) -> str:
    return f"{number(centre, digits)} [{number(lower, digits)}, {number(upper, digits)}]"


def bracket(ends: tuple[float, float]) -> str:
    low, high = (number(end, 1) if math.isfinite(end) else "" for end in ends)
    if low and high:
        return f"{low} to {high}"
    return f"{low} or more" if low else f"{high} or less" if high else "none"


def probability(value: float) -> str:
    """Neither draws nor evidences can show that something is certain."""
    return "< 0.001" if value < 0.001 else "> 0.999" if value > 0.999 else number(value)


def series_of(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def some_of(models: Sequence[str]) -> str:
    return series_of(models) if len(models) <= MOST_NAMED else short_list(models)


def conventions(ranking: Ranking, past: bool = False) -> str:
    """How to read each family's parameters. A sentence names its models unless it holds for all."""
    models: dict[str, list[str]] = {}
    for name, posterior in ranking.models.items():
        text = posterior.design.family.convention
        models.setdefault(
            text.replace(" are ", " were ").replace(" is ", " was ") if past else text, []
        ).append(name)
    return " ".join(
        (f"In {some_of(names)}, {text[:1].lower()}{text[1:]}." if len(models) > 1 else f"{text}.")
        for text, names in models.items()
        if text
    )


def limits(ranking: Ranking) -> str:
    found = (posterior.design.family.limit for posterior in ranking.models.values())
    return series_of(list(dict.fromkeys(str(limit) for limit in found if limit)))


def shows_walls(ranking: Ranking) -> bool:
    return bool(ranking.comparison and any(row.log_prior_mass for row in ranking.comparison.rows))


def shows_brackets(ranking: Ranking) -> bool:
    """Where a standard error can't be taken at its word, and there is a bracket to give."""
    if ranking.comparison is None or ranking.comparison.reliable:
        return False
    return any(math.isfinite(end) for row in ranking.comparison.rows for end in row.bracket)


def table_notes(ranking: Ranking) -> str:
    """What goes under the table of a comparison."""
    wall = f"Wall is the log of the prior mass that the limit {limits(ranking)} leaves. "
    wall += "The log evidence includes it. "
    brackets = f"{BRACKET_MEANING} "
    return wall * shows_walls(ranking) + brackets * shows_brackets(ranking) + conventions(ranking)


def extent(trials: Trials) -> str:
    return f"{counted(len(trials.subjects), 'subject')}, {counted(len(trials.rt), 'trial')}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentences_on(ranking: Ranking, clauses: list[tuple[str, str]]) -> Iterator[str]:
    """Give a sentence for each distinct clause, which names its models unless it holds for all."""
    for clause in dict.fromkeys(clause for _, clause in clauses):
        names = [name for name, own in clauses if own == clause]
        if set(names) == set(ranking.fits):
            yield f"{capitalised(clause)}."
        elif len(names) > MOST_NAMED:
            yield f"For {len(names)} of the models, {clause}."
        else:
            yield f"For {series_of([f'“{name}”' for name in names])}, {clause}."
