"""Refusing a subject whose response times hardly differ, from which no spread can be estimated."""

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.cells import combinations
from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import counted, listing, quoted

_ENOUGH = 10  # Fewer responses may have just two times by chance.
_USUAL_TIES = 0.2  # Where the typical subject has more than this share at one time, the clock is coarse.


def check_spread_of_times(trials: Trials, spec: DataSpec) -> None:
    """Refuse subjects whose times are all equal, take two values, or unlike the others' are mostly one."""
    timed = (trials.response != TIMEOUT) & np.isfinite(trials.rt)
    if not timed.any():
        return
    subject, rt, count = trials.subject[timed], trials.rt[timed], len(trials.subjects)
    pair, example = combinations([subject, rt], len(rt))
    size, distinct, ties = (
        np.bincount(subject, None, count),
        np.bincount(subject[example], None, count),
        np.bincount(pair),
    )
    most = np.zeros(count, int)
    np.maximum.at(most, subject[example], ties)
    is_fine = np.median((most / np.maximum(size, 1))[size > 0]) <= _USUAL_TIES
    tied = (size > 1) & (distinct == 1) | (size >= _ENOUGH) & ((distinct <= 2) | is_fine & (2 * most > size))
    if not tied.any():
        return
    first, names = int(tied.argmax()), [trials.subjects[j] for j in np.flatnonzero(tied)]
    value = rt[example[np.argmax(ties * (subject[example] == first))]]
    share = "all" if most[first] == size[first] else f"{most[first]:,} of the"
    others = f" The same goes for {listing(names[1:])}." * (len(names) > 1)
    remedy = f"Check that {quoted(spec.rt)} holds the response times, with their decimals."
    if tied.sum() < (size > 0).sum():
        entry = as_yaml({spec.id_columns[-1]: names})
        remedy = f"Correct the times, or leave those trials out with `exclude: {entry}` under `data`."
    raise InputError(
        f"{share} {counted(int(size[first]), 'response')} of subject {quoted(names[0])} took exactly "
        f"{value:g} s, and no model can be fitted to times that hardly vary.{others} {remedy}"
    )
