"""Summaries as JSON: the output of `hlba summary --json`, and summary.json."""

import dataclasses
import json
from typing import Any

import numpy as np

from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.results.analysis.family_comparison import family_notes
from hlba_hpc.results.analysis.posterior import Posterior, is_residual
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.analysis.tables import subject_evidence_table

FORMAT_VERSION = 1


def drift_convention(design: Design) -> str:
    """Say whether the model's drifts are truncated, in the words of the summary."""
    if design.family.truncated is None:
        return "not applicable"
    return "truncated" if design.truncated else "untruncated"


def summarise(posterior: Posterior, name: str | None = None) -> dict[str, Any]:
    """Return what `hlba summary --json` says of one model."""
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
        "responses": design.trials.responses,
        "upper_boundary": design.upper_boundary,
        "data_hash": posterior.results[0].data_hash,
        "log_evidence": _summarise_evidence(posterior),
        "log_prior_mass": {"estimate": posterior.included_mass.log_left, "se": posterior.included_mass.se},
        "reasons": posterior.reasons,
        "group": {label: row for label, row in coefficients.items() if label not in effects},
        "effects": {label: coefficients[label] for label in effects},
        "residual_covariance": is_residual(design),
        "shared": design.group.shared,
        "hierarchical": design.group.hierarchical,
        "subject_log_evidence": {
            row.subject: {"estimate": row.log_evidence, "se": row.se}
            for row in subject_evidence_table(posterior).itertuples()
        },
        "warnings": posterior.concerns,
    }


def summarise_ranking(ranking: Ranking) -> dict[str, Any]:
    """Return every model's summary with their comparison, as in summary.json."""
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
    """Write a summary as strict JSON, in which a number that isn't finite is null."""
    plain = json.loads(json.dumps(summary, default=np.generic.item), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2)


def _summarise_evidence(posterior: Posterior) -> dict[str, Any]:
    pooled, runs = posterior.evidence, [result.outcome.evidence for result in posterior.results]
    estimators = [name for run in runs for name in run]
    if posterior.sampler == "smc":
        estimators.append("reverse")  # A fit stored in format 1 lacks it, and gets null.
    return {
        "estimate": pooled.estimate if pooled else None,
        "se": pooled.se if pooled else None,
        "method": pooled.method if pooled else None,
        "reliable": posterior.reliable,
        "bracket": pooled.bracket if pooled else (None, None),
        **{name: [run[name].value if name in run else None for run in runs] for name in estimators},
    }
