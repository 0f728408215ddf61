"""Bayes factors and posterior probabilities of models fitted to the same trials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hlba_hpc.evidence.pooling import Pooled

_WORTH_MENTIONING = math.log(3)
_GRADES = (
    (math.log(150), "very strong"),
    (math.log(20), "strong"),
    (0.0, "positive"),
)  # Kass and Raftery (1995)


@dataclass(frozen=True)
class Row:
    model: str
    log_evidence: float
    se: float
    log_bayes_factor: float  # against the best model
    log_bayes_factor_se: float
    probability: float  # with all models equally likely beforehand
    reliable: bool


@dataclass(frozen=True)
class Comparison:
    rows: tuple[Row, ...]  # best first
    best: str
    too_close: bool
    reliable: bool
    verdict: str


def compare(models: Mapping[str, Pooled]) -> Comparison:
    ranked = sorted(models.items(), key=lambda item: -item[1].estimate)
    best, top = ranked[0]
    total = sum(math.exp(pooled.estimate - top.estimate) for _, pooled in ranked)
    rows = []
    for name, pooled in ranked:
        lead, error = pooled.estimate - top.estimate, 0.0 if name == best else math.hypot(pooled.se, top.se)
        rows.append(
            Row(name, pooled.estimate, pooled.se, lead, error, math.exp(lead) / total, pooled.reliable)
        )
    close = [r for r in rows[1:] if -r.log_bayes_factor < max(_WORTH_MENTIONING, 3 * r.log_bayes_factor_se)]
    doubted = [row.model for row in rows if not row.reliable]
    verdict = _verdict(rows, close)
    if doubted:
        verdict += f" Do not rely on this yet: the evidence for {', '.join(doubted)} failed its checks."
    return Comparison(tuple(rows), best, bool(close), not doubted, verdict)


def _verdict(rows: list[Row], close: list[Row]) -> str:
    best = rows[0]
    if len(rows) == 1:
        return f"There is one model, {best.model}, with log evidence {best.log_evidence:.2f} ± {best.se:.2f}."
    rival = (close or rows[1:])[0]
    lead = -rival.log_bayes_factor
    margin = f"a log Bayes factor of {lead:.2f} ± {rival.log_bayes_factor_se:.2f}"
    if not close:
        grade = next(word for least, word in _GRADES if lead >= least)
        return f"Model {best.model} wins: it beats {rival.model} by {margin}, which is {grade} evidence."
    if lead + 2 * rival.log_bayes_factor_se < _WORTH_MENTIONING:
        advice = "These data hardly tell them apart."
    else:
        advice = "More replicates would sharpen this."
    return f"Too close to call: {best.model} leads {rival.model} by {margin}. {advice}"
