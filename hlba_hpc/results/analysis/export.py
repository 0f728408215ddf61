"""Draws for other tools: as an ArviZ object, and as one wide table."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hlba_hpc.errors import InputError
from hlba_hpc.inference.likelihood.trials import draw_log_likelihoods
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.results.analysis.arviz_versions import from_groups
from hlba_hpc.results.analysis.posterior import Posterior, evenly_spaced, free_entries
from hlba_hpc.results.analysis.spreadsheet import write_csv
from hlba_hpc.results.analysis.summary import drift_convention
from hlba_hpc.results.storage.atomic import unwritable, write_atomically
from hlba_hpc.version import __version__

MOST_POINTWISE = 250_000_000  # trials × draws: 2 GB


def export(posterior: Posterior, path: Path, log_likelihood: bool = False) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".nc"):
        raise InputError(f"{path}: end the name with .csv for a table, or with .nc for ArviZ NetCDF.")
    if suffix == ".csv":
        if log_likelihood:
            raise InputError(f"{path}: trials' log likelihoods go into NetCDF only. End the name with .nc.")
        write_csv(to_table(posterior), path)
        return
    data = to_inference_data(posterior, log_likelihood)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            data.to_netcdf(str(aside := Path(scratch, "draws.nc")), engine="h5netcdf")
            content = aside.read_bytes()
    except OSError as error:
        raise unwritable(Path(tempfile.gettempdir()), error) from error
    write_atomically(path, content)


def stacked_chains(posterior: Posterior) -> Draws:
    """All replicates' chains side by side. Longer ones are thinned evenly to the length of the shortest."""
    each = [result.outcome.draws for result in posterior.results]
    length = min(draws.alpha.shape[1] for draws in each)
    columns = zip(*(vars(draws).values() for draws in each), strict=True)
    return Draws(
        *(np.concatenate([x[:, evenly_spaced(x.shape[1], length)] for x in arrays]) for arrays in columns)
    )


def to_inference_data(posterior: Posterior, log_likelihood: bool = False) -> Any:
    design, draws = posterior.design, stacked_chains(posterior)
    trials, size = design.trials, len(design.parameters)
    effects = design.group.names[size:]
    variables = {"mu": draws.coefficients[..., :size], "Sigma": draws.covariance, "alpha": draws.alpha}
    if effects:
        variables["beta"] = draws.coefficients[..., size:]
    pointwise = None
    if log_likelihood:
        if (values := draws.alpha[..., 0, 0].size * len(trials.rt)) > MOST_POINTWISE:
            raise InputError(
                f"The trials' log likelihoods would take {8e-9 * values:.1f} GB, and the limit is "
                f"{8e-9 * MOST_POINTWISE:.0f} GB. Give fewer replicates, or use the report's WAIC and LOO."
            )
        flat = draw_log_likelihoods(design, draws.alpha.reshape(-1, *draws.alpha.shape[2:]))
        pointwise = flat.reshape(*draws.alpha.shape[:2], -1)
    responses = np.where(trials.choices() == TIMEOUT, "", np.take(trials.responses, trials.choices()))
    data = from_groups(
        {
            "posterior": variables,
            "sample_stats": {"subject_log_likelihood": draws.log_likelihood},
            **({} if pointwise is None else {"log_likelihood": {"rt": pointwise}}),
            "observed_data": {"rt": trials.rt, "response": responses},
            "constant_data": {"subject_of_trial": np.take(trials.subjects, trials.subject)},
        },
        coords={
            "parameter": list(design.parameters),
            "other_parameter": list(design.parameters),
            "subject": list(trials.subjects),
            "effect": list(effects),
        },
        dims={
            "mu": ["parameter"],
            "Sigma": ["parameter", "other_parameter"],
            "alpha": ["subject", "parameter"],
            "beta": ["effect"],
            "subject_log_likelihood": ["subject"],
            **{name: ["trial"] for name in ("rt", "response", "subject_of_trial")},
        },
    )
    data.posterior.attrs.update(
        inference_library="hlba-hpc",
        inference_library_version=__version__,
        model=posterior.model,
        sampler=posterior.sampler,
        drifts=drift_convention(design),
    )
    return data


def to_table(posterior: Posterior) -> pd.DataFrame:
    """One row per draw, with the index columns of the R package `posterior`."""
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
