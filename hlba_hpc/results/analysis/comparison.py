"""Bayes factors and posterior probabilities of models fitted to the same trials."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from hlba_hpc.families.contract import Limit
from hlba_hpc.families.registry import BUILT_IN, DEFAULT
from hlba_hpc.inference.evidence.pooling import Pooled

MOST_NAMED = 8
BRACKET_MEANING = (
    "A bracket is the range of a log evidence's estimates with their errors. It doesn't cover a mode that "
    "every run missed."
)
_WORTH_MENTIONING = math.log(3)
# These grades of a log Bayes factor are from Kass and Raftery (1995).
_GRADES = ((math.log(150), "very strong"), (math.log(20), "strong"), (0.0, "positive"))


@dataclass(frozen=True)
class Row:
    """One model's evidence, and its standing against the best."""

    model: str
    log_evidence: float
    se: float
    log_bayes_factor: float  # It is against the best model.
    log_bayes_factor_se: float
    probability: float  # It takes all models to be equally likely beforehand.
    reliable: bool
    bracket: tuple[float, float]
    log_prior_mass: float  # The family's limit leaves this much, and the log evidence includes it.


@dataclass(frozen=True)
class Comparison:
    """The ranking of the models, with a verdict in words."""

    rows: tuple[Row, ...]  # The best comes first.
    best: str
    too_close: bool
    reliable: bool
    verdict: str
    # These say whether the winner, and the whole order, stay wherever in its bracket each evidence lies.
    # They are None for a lone model, or where only a bracket's open end leaves the question open.
    best_holds: bool | None
    ranking_holds: bool | None
    limit_matters: bool  # The prior mass lost to the limit decides the winner or the grade.


@dataclass(frozen=True)
class _Contest:
    """The best model's lead over its closest rival."""

    best: str
    rival: str
    lead: float
    se: float
    grade: str | None  # It is None when the lead is too close to call.


def compare(
    models: Mapping[str, Pooled],
    log_prior_mass: Mapping[str, float] | None = None,
    doubtful_draws: Collection[str] = (),
    limit: Limit | None = BUILT_IN[DEFAULT].limit,
) -> Comparison:
    """Rank models by their evidence. `doubtful_draws` names those whose posterior is in doubt too."""
    masses = dict.fromkeys(models, 0.0) | dict(log_prior_mass or {})
    ranked = sorted(models.items(), key=lambda item: -item[1].estimate)
    best, top = ranked[0]
    total = sum(math.exp(pooled.estimate - top.estimate) for _, pooled in ranked)
    rows = []
    for name, p in ranked:
        lead, error = p.estimate - top.estimate, 0.0 if name == best else math.hypot(p.se, top.se)
        share = math.exp(lead) / total
        rows.append(Row(name, p.estimate, p.se, lead, error, share, p.reliable, p.bracket, masses[name]))
    reliable = all(row.reliable for row in rows)
    if len(rows) == 1:
        verdict = f"There is one model, {best}, with log evidence {top.estimate:.2f} ± {top.se:.2f}."
        if not reliable:
            verdict += f" Do not rely on this yet: {_name_failures(rows)}."
        return Comparison(tuple(rows), best, False, reliable, verdict, None, None, False)

    call = _closest_contest({row.model: (row.log_evidence, row.se) for row in rows})
    unlimited = _closest_contest({row.model: (row.log_evidence - row.log_prior_mass, row.se) for row in rows})
    limit_matters = (call.best, call.grade) != (unlimited.best, unlimited.grade)
    best_holds = _order_holds([(rows[0], row) for row in rows[1:]])
    ranking_holds = _order_holds(list(combinations(rows, 2)))
    sentences = [_describe_contest(call)]
    if not reliable:
        sentences.append(_describe_doubt(rows, best_holds, ranking_holds, doubtful_draws))
    elif call.grade and best_holds is not None:
        sentences.append(f"{_describe_brackets(rows, best_holds, ranking_holds, 'The')}.")
        sentences.append(f"({BRACKET_MEANING})")
    if limit_matters:
        sentences.append(_describe_limit(call, unlimited, masses, limit))
    verdict = " ".join(sentences)
    return Comparison(
        tuple(rows), best, not call.grade, reliable, verdict, best_holds, ranking_holds, limit_matters
    )


def short_list(models: Sequence[str]) -> str:
    """List the first few of these models, and count the rest."""
    more = len(models) - MOST_NAMED
    return ", ".join(models[:MOST_NAMED]) + f" and {more} more" * (more > 0)


def grade(lead: float, se: float) -> str | None:
    """Give the strength of a log Bayes factor in words, or None when it is too close to call."""
    if lead < max(_WORTH_MENTIONING, 3 * se):
        return None
    return next((word for least, word in _GRADES if lead >= least), None)


def _closest_contest(evidences: Mapping[str, tuple[float, float]]) -> _Contest:
    """Find the best model, and the first rival that it doesn't clearly beat, or else the runner-up."""
    (best, (top, top_se)), *others = sorted(evidences.items(), key=lambda item: -item[1][0])
    leads = [(name, top - value, math.hypot(se, top_se)) for name, (value, se) in others]
    for name, lead, se in leads:
        if grade(lead, se) is None:
            return _Contest(best, name, lead, se, None)
    rival, lead, se = leads[0]
    return _Contest(best, rival, lead, se, grade(lead, se))


def _describe_contest(call: _Contest) -> str:
    """Say which model wins and by how much, or that it is too close to call."""
    margin = f"a log Bayes factor of {call.lead:.2f} ± {call.se:.2f}"
    if call.grade:
        return f"Model {call.best} wins: it beats {call.rival} by {margin}, which is {call.grade} evidence."
    if call.lead + 2 * call.se < _WORTH_MENTIONING:
        advice = "These data hardly tell them apart."
    else:
        advice = "More replicates would sharpen this."
    return f"Too close to call: {call.best} leads {call.rival} by {margin}. {advice}"


def _least_lead(upper: Row, lower: Row) -> float:
    """Return the gap between two models' brackets. It isn't finite where an end that matters is open."""
    return min(upper.bracket[0], upper.log_evidence) - max(lower.bracket[1], lower.log_evidence)


def _order_holds(pairs: Sequence[tuple[Row, Row]]) -> bool | None:
    """Say whether each pair's brackets are apart, or None if only an open end prevents that."""
    leads = [_least_lead(*pair) for pair in pairs]
    if any(-math.inf < lead <= 0 for lead in leads):
        return False
    return True if all(lead > 0 for lead in leads) else None


def _describe_brackets(rows: Sequence[Row], best_holds: bool, ranking_holds: bool | None, the: str) -> str:
    """Say whether the ranking holds across the brackets. The clause starts with `the`."""
    best = rows[0]
    leads = {row.model: _least_lead(best, row) for row in rows[1:]}
    if not best_holds:
        rivals = short_list([name for name, lead in leads.items() if -math.inf < lead <= 0])
        return (
            f"{the} ranking doesn't hold across the brackets: that of {best.model} overlaps that of {rivals}"
        )
    least = min(leads.values())
    margin = f"{best.model} leads by at least {max(least - 0.05, 0):.1f}"  # This rounds it down.
    if least < _WORTH_MENTIONING:
        margin += ", which would be too close to call"
    if ranking_holds:
        return f"{the} ranking holds across the brackets: {margin}"
    return f"{the} winner holds across the brackets, though the order of the rest may not: {margin}"


def _name_failures(rows: Sequence[Row]) -> str:
    """Say which models' evidences failed their checks."""
    return f"the evidence for {short_list([row.model for row in rows if not row.reliable])} failed its checks"


def _describe_doubt(
    rows: Sequence[Row], best_holds: bool | None, ranking_holds: bool | None, doubtful_draws: Collection[str]
) -> str:
    """Say whether the winner can be relied on although some evidence failed its checks."""
    failures = _name_failures(rows)
    if best_holds is None:
        ends = [rows[0].bracket[0], *(row.bracket[1] for row in rows[1:])]
        unbounded = [row.model for row, end in zip(rows, ends, strict=True) if not math.isfinite(end)]
        why = f", and no bracket says how far off that for {short_list(unbounded)} may be" * bool(unbounded)
        return f"Do not rely on this yet: {failures}{why}."
    if not best_holds:
        return f"Do not rely on this yet: {failures}. {_describe_brackets(rows, False, False, 'The')}."
    text = f"Although {failures}, {_describe_brackets(rows, True, ranking_holds, 'the')}. {BRACKET_MEANING}"
    if doubted := [row.model for row in rows if row.model in doubtful_draws]:
        text += (
            f" The draws of {short_list(doubted)} are in doubt too, which no bracket measures: it makes a "
            "missed mode likelier, and those parameter estimates shouldn't be used yet."
        )
    return text


def _describe_limit(
    call: _Contest, unlimited: _Contest, masses: Mapping[str, float], limit: Limit | None
) -> str:
    """Say how the verdict would change if the family's limit cost no prior mass."""
    assert limit is not None  # Only a limit loses prior mass.
    concerned = dict.fromkeys([call.best, call.rival, unlimited.best, unlimited.rival])
    costs = ", ".join(f"{abs(masses[name]):.1f} for {name}" for name in concerned)
    reading = f"{unlimited.grade} evidence" if unlimited.grade else "too close to call"
    return (
        f"The limit {limit} bears on this verdict: it lowers the log evidence by {costs}. Without that, "
        f"{unlimited.best} would lead {unlimited.rival} by {unlimited.lead:.2f}, which is {reading}. "
        f"{limit.remedy}"
    )
