"""A quantity that follows a curve over trials: its further parameters, and its clock."""

import math

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.cells import levels_of
from hlba_hpc.inputs.design.contrasts import Column, Part, model_columns
from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.inputs.schema.mistakes import Mistake, placed_at
from hlba_hpc.inputs.schema.model_spec import Estimated

RATE = "rate"


def curve_columns(name: str, setting: Estimated, trials: Trials) -> dict[str, Column]:
    """Name a curve's further columns: the changes to its initial value, and last its rate."""
    if setting.curve is None:
        return {}
    _check_counter(name, setting.counter, trials)
    with placed_at(name, "initial"):
        changes = model_columns(setting.parsed_initial, levels_of(trials), setting.coding)
    named = {f"{name}[{':'.join(filter(None, ['initial', column.label]))}]": column for column in changes}
    return named | {f"{name}[{RATE}]": Column(RATE, (Part(setting.counter, RATE, None, False),))}


def clock_of(setting: Estimated, trials: Trials, counter: Floats) -> Floats:
    """Turn values of the column that counts the trials, from 0 or from 1, into the curve's clock."""
    elapsed = counter - min(trials.covariates[setting.counter].min(), 1.0)
    return elapsed if setting.curve == "exponential" else np.log1p(elapsed)


def rate_prior_mean(setting: Estimated, clock: Floats) -> float:
    """Return the log rate at which an exponential curve ends 98% done, or a power curve goes as 1/√n."""
    return round(math.log(4 / clock.max() if setting.curve == "exponential" else 0.5), 1)


def _check_counter(name: str, counter: str, trials: Trials) -> None:
    values = trials.covariates.get(counter)
    if values is None:
        message = f"a curve runs over a number for each trial. List {counter} under `data.covariates`."
        raise Mistake(message, name, "over")
    if values.min() < 0 or np.ptp(values) == 0:
        raise Mistake(
            f"{counter} must count the trials from 0 or 1 up, but it runs from {values.min():g} to "
            f"{values.max():g}. Name a column that does, or leave `over` out to count each subject's rows.",
            name,
            "over",
        )
