"""Refusing a subject whose response times hardly differ, from which no spread can be estimated."""

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import counted, listing, quoted

_ENOUGH = 10  # Fewer responses may have just two times by chance.


def check_spread_of_times(trials: Trials, spec: DataSpec) -> None:
    """Refuse subjects whose times are all equal, or are many and take just two values."""
    timed = trials.response != TIMEOUT
    if not timed.any():
        return
    subject, rt, count = trials.subject[timed], trials.rt[timed], len(trials.subjects)
    example = combinations([subject, rt], len(rt))[1]
    size, distinct = np.bincount(subject, None, count), np.bincount(subject[example], None, count)
    tied = (size > 1) & (distinct == 1) | (size >= _ENOUGH) & (distinct <= 2)
    if not tied.any():
        return
    first, names = int(tied.argmax()), [trials.subjects[j] for j in np.flatnonzero(tied)]
    times = " or ".join(f"{time:g}" for time in np.unique(rt[subject == first]))
    others = f" The same goes for {listing(names[1:])}." * (len(names) > 1)
    remedy = f"Check that {quoted(spec.rt)} holds the response times, with their decimals."
    if tied.sum() < (size > 0).sum():
        entry = as_yaml({spec.id_columns[-1]: names})
        remedy = f"Correct the times, or leave those trials out with `exclude: {entry}` under `data`."
    raise InputError(
        f"all {counted(int(size[first]), 'response')} of subject {quoted(names[0])} took exactly "
        f"{times} s, and no model can be fitted to times that hardly vary.{others} {remedy}"
    )
