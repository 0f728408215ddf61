"""How numbers and the field's terms are written, in the report and in the terminal."""

import math
from collections.abc import Sequence

from hlba_hpc.results.ranking import Ranking
from hlba_hpc.study.design import Trials
from hlba_hpc.study.wording import counted

QUANTITIES = {
    "b": "threshold",
    "B": "threshold above A",
    "A": "start-point range",
    "v": "mean drift rate",
    "sv": "drift-rate SD",
    "t0": "non-decision time",
    "contaminant": "share of guesses",
}
DRIFTS = {False: "not truncated at zero", True: "truncated at zero"}
ABSENT = "–"


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return ABSENT
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.2g}"


def with_error(value: float, se: float, digits: int = 2) -> str:
    return number(value, digits) + (f" ± {number(se, digits)}" if math.isfinite(se) else "")


def interval(centre: float, lower: float, upper: float, digits: int = 3) -> str:
    return f"{number(centre, digits)} [{number(lower, digits)}, {number(upper, digits)}]"


def probability(value: float) -> str:
    """Neither draws nor evidences can show that something is certain."""
    return "< 0.001" if value < 0.001 else "> 0.999" if value > 0.999 else number(value)


def series_of(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def drift_conventions(ranking: Ranking, verb: str = "are") -> str:
    models: dict[bool, list[str]] = {}
    for name, posterior in ranking.models.items():
        models.setdefault(posterior.design.truncated, []).append(name)
    parts = [
        DRIFTS[truncated] + (f" in {series_of(names)}" if len(models) > 1 else "")
        for truncated, names in models.items()
    ]
    return f"Drift rates {verb} {', and '.join(parts)}."


def extent(trials: Trials) -> str:
    return f"{counted(len(trials.subjects), 'subject')}, {counted(len(trials.rt), 'trial')}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
