"""Every test of a reading, in the order in which their remedies are best applied."""

from collections.abc import Iterator

from hlba_hpc.inputs.trials.doubts.accuracy import doubt_accuracy
from hlba_hpc.inputs.trials.doubts.choices import doubt_choices
from hlba_hpc.inputs.trials.doubts.copies import doubt_copies
from hlba_hpc.inputs.trials.doubts.predictors import doubt_unused_predictor
from hlba_hpc.inputs.trials.doubts.reading import Doubt, Reading
from hlba_hpc.inputs.trials.doubts.rows import doubt_rows
from hlba_hpc.inputs.trials.doubts.subjects import doubt_subjects
from hlba_hpc.inputs.trials.task_warnings import task_warnings


def doubts(reading: Reading) -> Iterator[Doubt]:
    """Yield each sign that a table isn't what its study takes it for."""
    yield from doubt_rows(reading)
    yield from [*doubt_copies(reading)] or doubt_subjects(reading)  # Copies repeat the trials' numbers too.
    for test in (doubt_choices, doubt_unused_predictor, doubt_accuracy):
        yield from test(reading)
    yield from (Doubt("", text) for text in task_warnings(reading.trials, reading.selection.spec))
