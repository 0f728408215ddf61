"""Summaries as JSON: the output of `hlba summary --json`, and summary.json."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.results.analysis.by_subject import subject_evidence_table
from hlba_hpc.results.analysis.family_comparison import family_notes
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.ranking import Ranking

FORMAT_VERSION = 1


def drift_convention(design: Design) -> str:
    if design.family.truncated is None:
        return "not applicable"
    return "truncated" if design.truncated else "untruncated"


def summarise(posterior: Posterior, name: str | None = None) -> dict[str, Any]:
    design, draws = posterior.design, posterior.draws
    coefficients = {
        label: {
            "mean": draws.coefficients[:, k].mean(),
            "sd": draws.coefficients[:, k].std(ddof=1),
            **({"variance": draws.covariance[:, k, k].mean()} if k < len(design.parameters) else {}),
            **{name: values[k] for name, values in posterior.diagnostics.columns().items()},
        }
        for k, label in enumerate(design.group.names)
    }
    effects = design.group.names[len(design.parameters) :]
    return {
        "format_version": FORMAT_VERSION,
        "model": name or posterior.model,
        "family": design.family_name,
        "preset": design.preset,
        "sampler": posterior.sampler,
        "subjects": len(design.trials.subjects),
        "trials": len(design.trials.rt),
        "replicates": len(posterior.results),
        "drifts": drift_convention(design),
        "data_hash": posterior.results[0].data_hash,
        "log_evidence": _log_evidence(posterior),
        "log_prior_mass": {
            "estimate": posterior.included_mass.log_left,
            "se": posterior.included_mass.se,
        },
        "reasons": posterior.reasons,
        "group": {label: row for label, row in coefficients.items() if label not in effects},
        "effects": {label: coefficients[label] for label in effects},
        "shared": design.group.shared,
        "hierarchical": design.group.hierarchical,
        "subject_log_evidence": {
            row.subject: {"estimate": row.log_evidence, "se": row.se}
            for row in subject_evidence_table(posterior).itertuples()
        },
        "warnings": posterior.concerns,
    }


def summarise_ranking(ranking: Ranking) -> dict[str, Any]:
    comparison = ranking.comparison
    return {
        "format_version": FORMAT_VERSION,
        "models": {name: summarise(posterior, name) for name, posterior in ranking.models.items()},
        "comparison": {
            "best": comparison.best if comparison else None,
            "too_close": bool(comparison and comparison.too_close),
            "reliable": bool(comparison and comparison.reliable),
            "best_holds": comparison.best_holds if comparison else None,
            "ranking_holds": comparison.ranking_holds if comparison else None,
            "wall_matters": bool(comparison and comparison.limit_matters),
            "verdict": ranking.verdict,
            "reasons": ranking.reasons,
            "warnings": ranking.cautions,
            "across_families": family_notes(ranking),
            "ranking": [dataclasses.asdict(row) for row in comparison.rows] if comparison else [],
        },
    }


def to_json(summary: dict[str, Any]) -> str:
    """Strict JSON, in which a number that isn't finite is null."""
    return json.dumps(_plain(summary), indent=2, allow_nan=False)


def _log_evidence(posterior: Posterior) -> dict[str, Any]:
    pooled, runs = posterior.evidence, [result.outcome.evidence for result in posterior.results]
    estimators = [name for run in runs for name in run]
    if posterior.sampler == "smc":
        estimators.append("reverse")  # which a fit stored in format 1 lacks
    return {
        "estimate": pooled.estimate if pooled else None,
        "se": pooled.se if pooled else None,
        "method": pooled.method if pooled else None,
        "reliable": posterior.reliable,
        "bracket": pooled.bracket if pooled else (None, None),
        **{name: [run[name].value if name in run else None for run in runs] for name in estimators},
    }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
