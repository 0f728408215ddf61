"""Draws for other tools: as an ArviZ object, and as one wide table."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hlba_hpc.errors import InputError
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.results.analysis.posterior import Posterior, concatenated, free_entries, is_residual
from hlba_hpc.results.analysis.spreadsheet import csv_bytes
from hlba_hpc.results.analysis.summary import drift_convention
from hlba_hpc.results.analysis.thinning import evenly_spaced
from hlba_hpc.results.storage.ownership import Outputs, head_of
from hlba_hpc.version import __version__

MOST_POINTWISE = 250_000_000  # This many trials × draws take 2 GB.


def export(posterior: Posterior, path: Path, log_likelihood: bool = False) -> None:
    """Write the draws as CSV or as NetCDF, whichever the path's suffix names."""
    is_netcdf = path.suffix.lower() == ".nc"
    if not is_netcdf and path.suffix.lower() != ".csv":
        raise InputError(f"{path}: end the name with .csv for a table, or with .nc for ArviZ NetCDF.")
    if log_likelihood and not is_netcdf:
        raise InputError(f"{path}: trials' log likelihoods go into NetCDF only. End the name with .nc.")
    outputs = Outputs(path.parent, f"export-{path.name}", _is_export)
    outputs.check([path.name])
    if is_netcdf:
        outputs.write({path.name: _data_tree(posterior, log_likelihood).to_netcdf(engine="h5netcdf")})
    else:
        outputs.write({path.name: csv_bytes(to_table(posterior))})


def _is_export(path: Path) -> bool:
    if path.suffix.lower() == ".nc":
        content = head_of(path, -1)
        return b"inference_library" in content and b"hlba-hpc" in content
    return b".chain,.iteration,.draw," in head_of(path, 32) and b"alpha[" in head_of(path, 1 << 20)


def stacked_chains(posterior: Posterior) -> Draws:
    """Put all replicates' chains side by side, thinned evenly to the length of the shortest."""
    each = [result.outcome.draws for result in posterior.results]
    length = min(draws.alpha.shape[1] for draws in each)
    return concatenated([own.map(lambda x: x[:, evenly_spaced(x.shape[1], length)]) for own in each])


def to_inference_data(posterior: Posterior, log_likelihood: bool = False) -> Any:
    """Return the draws as an `InferenceData` under ArviZ 0, or as the `DataTree` that ArviZ 1 uses."""
    import arviz

    tree = _data_tree(posterior, log_likelihood)
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def _data_tree(posterior: Posterior, log_likelihood: bool) -> Any:
    """Lay out the draws and the trials in ArviZ's groups."""
    from xarray import Dataset, DataTree  # It is slow to load.

    design, draws = posterior.design, stacked_chains(posterior)
    trials, size = design.trials, len(design.parameters)
    drawn = {"chain": range(draws.alpha.shape[0]), "draw": range(draws.alpha.shape[1])}
    by_subject, by_trial = drawn | {"subject": list(trials.subjects)}, {"trial": range(len(trials.rt))}
    parameter, other = {"parameter": list(design.parameters)}, {"other_parameter": list(design.parameters)}
    responses = np.where(trials.choices() == TIMEOUT, "", np.take(trials.responses, trials.choices()))
    groups: dict[str, Dataset] = defaultdict(Dataset)

    def add_variable(group: str, name: str, values: np.ndarray, axes: dict[str, Any]) -> None:
        groups[group].update(Dataset({name: (list(axes), values)}, axes))

    add_variable("posterior", "mu", draws.coefficients[..., :size], drawn | parameter)
    add_variable("posterior", "Sigma", draws.covariance, drawn | parameter | other)
    if is_residual(design):
        groups["posterior"]["Sigma"].attrs["long_name"] = "residual covariance"
    add_variable("posterior", "alpha", draws.alpha, by_subject | parameter)
    if effects := list(design.group.names[size:]):
        add_variable("posterior", "beta", draws.coefficients[..., size:], drawn | {"effect": effects})
    add_variable("sample_stats", "subject_log_likelihood", draws.log_likelihood, by_subject)
    add_variable("observed_data", "rt", trials.rt, by_trial)
    add_variable("observed_data", "response", responses, by_trial)
    add_variable("constant_data", "subject_of_trial", np.take(trials.subjects, trials.subject), by_trial)
    if log_likelihood:
        if (values := draws.alpha[..., 0, 0].size * len(trials.rt)) > MOST_POINTWISE:
            raise InputError(
                f"The trials' log likelihoods would take {8e-9 * values:.1f} GB, and the limit is "
                f"{8e-9 * MOST_POINTWISE:.0f} GB. Give fewer replicates, or use the report's WAIC and LOO."
            )
        flat = draw_log_likelihoods(design, draws.alpha.reshape(-1, *draws.alpha.shape[2:]))
        add_variable("log_likelihood", "rt", flat.reshape(*draws.alpha.shape[:2], -1), drawn | by_trial)
    groups["posterior"].attrs.update(
        inference_library="hlba-hpc",
        inference_library_version=__version__,
        model=posterior.model,
        sampler=posterior.sampler,
        drifts=drift_convention(design),
    )
    if design.upper_boundary is not None:
        groups["posterior"].attrs.update(upper_boundary=design.upper_boundary)
    return DataTree.from_dict(groups)


def to_table(posterior: Posterior) -> pd.DataFrame:
    """Return one row per draw, with the index columns of the R package `posterior`."""
    design, draws = posterior.design, stacked_chains(posterior)
    names, size = design.parameters, len(design.parameters)
    count, length = draws.alpha.shape[:2]
    first, second = free_entries(design)
    columns = [
        *(f"{'mu' if k < size else 'beta'}[{name}]" for k, name in enumerate(design.group.names)),
        *(f"Sigma[{names[i]},{names[k]}]" for i, k in zip(first, second, strict=True)),
        *(f"alpha[{subject},{name}]" for subject in design.trials.subjects for name in names),
    ]
    parts = (draws.coefficients, draws.covariance[..., first, second], draws.alpha)
    values = pd.DataFrame(np.hstack([x.reshape(count * length, -1) for x in parts]), columns=columns)
    row = np.arange(count * length)
    index = pd.DataFrame({".chain": row // length + 1, ".iteration": row % length + 1, ".draw": row + 1})
    return pd.concat([index, values], axis=1)
