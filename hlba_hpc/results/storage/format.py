"""The names under which a result is stored. docs/file-format.md describes them.

Each class maps its datasets to its fields. To rename a field, change the right side: the left is the format,
and is never changed. A field that is added needs a default, for the files that lack it.
"""

from hlba_hpc.inference.evidence.estimate import Estimate
from hlba_hpc.inference.outcome import Draws, Outcome, Tempering
from hlba_hpc.inputs.design.model_arrays import (
    Curve,
    Design,
    Factor,
    Group,
    History,
    PriorTerms,
    Regression,
    Terms,
    Trials,
)
from hlba_hpc.results.storage.result import Result


def _named(alike: str, **others: str) -> dict[str, str]:
    """Datasets that are named as their fields, and then others as dataset="field"."""
    return {name: name for name in alike.split()} | others


DATASETS: dict[type, dict[str, str]] = {
    Result: _named(
        "model sampler seed settings study data_hash fingerprint versions hosts design outcome precision"
    ),
    Design: _named(
        "trials parameters cell quantities group truncated contaminant_window predictors description "
        "warnings preset",
        family="family_name",
        family_revision="family_revision",
    ),
    Trials: _named(
        "subjects responses subject rt response stimulus factors covariates deadline excluded warnings "
        "available window withheld response_factors response_covariates history window_from_rts"
    ),
    History: _named("of block"),
    Factor: _named("levels codes"),
    Regression: _named("link first rows offset index curve"),
    Curve: _named("changes clock"),
    Group: _named("names parameter predictors prior_mean prior_sd block scale nu shared hierarchical terms"),
    PriorTerms: _named("means centre dof spreads block"),
    Terms: _named("basis term names effects width per_unit"),
    Outcome: _named(
        "draws evidence tempering warnings seconds faults subject_evidence lengthening",
        **{"mixing/acceptance": "acceptance"},
    ),
    Draws: _named("coefficients covariance alpha log_likelihood"),
    Estimate: _named("value se fault diagnostics log_weights"),
    Tempering: _named(
        "leg temperature ess log_increment potential_mean potential_variance sweeps acceptance",
        memory="autocorrelation",
    ),
}
