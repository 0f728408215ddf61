"""Is each trial there just once?"""

from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Flags
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.trials.doubts.reading import STRETCH, SURELY, Doubt, Reading
from hlba_hpc.wording import counted, quoted

_FEW = 3


def doubt_copies(reading: Reading) -> Iterator[Doubt]:
    """Yield each sign of files or rows that repeat others."""
    yield from _doubt_repeated_files(reading)
    yield from _doubt_repeated_rows(reading)


def _doubt_repeated_files(reading: Reading) -> Iterator[Doubt]:
    """Doubt files that hold the same trials, as when one gathers each person's own."""
    trials, selection = reading.trials, reading.selection
    seen: dict[tuple[int, bytes], str] = {}
    start = 0
    for source, span in selection.table.spans() if len(selection.table.sources) > 1 else ():
        own = slice(start, start := start + int(selection.kept[span].sum()))
        for subject, at in zip(*np.unique(trials.subject[own], return_index=True), strict=True):
            times = trials.rt[own][at : at + STRETCH]
            twin = seen.setdefault((subject, times.tobytes()), source.name)
            if twin != source.name and len(np.unique(times)) > STRETCH / 2:
                yield Doubt(
                    "path",
                    f"The times of subject {quoted(trials.subjects[subject])} start alike in {twin} and "
                    f"{source.name}. If they are the same trials, list one file in `data.skip`.",
                )
                return


def _doubt_repeated_rows(reading: Reading) -> Iterator[Doubt]:
    """Doubt rows that repeat the one before, as when a later screen logs the last trial again."""
    trials = reading.trials

    def repeats(lag: int) -> Flags:
        alike = [own == np.roll(own, lag) for own in (trials.subject, trials.rt, trials.response)]
        return np.asarray(np.all(alike, axis=0) & (trials.response != TIMEOUT))

    stale, by_chance = repeats(1), repeats(STRETCH).sum()
    if stale.sum() < _FEW or (np.diff(trials.rt) < 0).mean() < 0.1:  # Rows may be sorted by their times.
        return
    last = trials.subject != np.roll(trials.subject, -1)
    if stale[last].mean() > 0.5 and stale[~last].mean() < 0.1:
        stale &= last
    elif stale.sum() <= 2 * by_chance + SURELY * np.sqrt(by_chance + 1):
        return
    finding = f"{counted(int(stale.sum()), 'row')} repeat the time and the response of the row before."
    keys = reading.exclusion_of(stale)
    advice = " The table needs one row for each trial. Leave the others out with `data.keep`."
    yield Doubt("exclude", finding + advice * (not keys), "they are no trials", keys)
