"""The names under which a result is stored. docs/file-format.md describes them.

Each class maps its datasets to its fields. To rename a field, change the right side: the left is the format,
and is never changed. A field that is added needs a default, for the files that lack it.
"""

from hlba_hpc.inference.estimate import Estimate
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


def _datasets(alike: str, **others: str) -> dict[str, str]:
    """Map datasets to fields: those in `alike` share their names, and others are given as dataset="field"."""
    return {name: name for name in alike.split()} | others


DATASETS: dict[type, dict[str, str]] = {
    Result: _datasets(
        "model sampler seed settings study data_hash fingerprint versions hosts design outcome precision"
    ),
    Design: _datasets(
        "trials parameters cell quantities group truncated contaminant_window predictors description "
        "warnings preset",
        family="family_name",
        family_revision="family_revision",
    ),
    Trials: _datasets(
        "subjects responses subject rt response stimulus factors covariates deadline excluded warnings "
        "shared_warnings "
        "available window withheld response_factors response_covariates history window_from_rts"
    ),
    History: _datasets("of block"),
    Factor: _datasets("levels codes"),
    Regression: _datasets("link first rows offset index curve"),
    Curve: _datasets("changes clock"),
    Group: _datasets(
        "names parameter predictors prior_mean prior_sd block scale nu shared hierarchical terms"
    ),
    PriorTerms: _datasets("means centre dof spreads block"),
    Terms: _datasets("basis term names effects width per_unit"),
    Outcome: _datasets(
        "draws evidence tempering warnings seconds faults subject_evidence lengthening",
        **{"mixing/acceptance": "acceptance"},
    ),
    Draws: _datasets("coefficients covariance alpha log_likelihood"),
    Estimate: _datasets("value se fault diagnostics log_weights"),
    Tempering: _datasets(
        "leg temperature ess log_increment potential_mean potential_variance sweeps acceptance",
        memory="autocorrelation",
    ),
}
