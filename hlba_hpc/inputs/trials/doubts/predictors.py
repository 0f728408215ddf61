"""Does a column that the study doesn't use predict the responses better than those that it does use?"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.inputs.cell_text import means_nothing, value_key
from hlba_hpc.inputs.tables.conventions import RECORDS, headings_for, headings_like
from hlba_hpc.inputs.trials.doubts.reading import MOST_LEVELS, SURELY, Doubt, Reading, cells_of
from hlba_hpc.inputs.yaml_line import as_yaml
from hlba_hpc.wording import quoted

_GAIN = 0.05  # A column is better if it gets this much more of the responses right.
_COPY = 0.995  # A column that gets this much right is the response again, under another name.
_BINS = 8  # A measurement is cut into so many parts of equal size.
_MOST_CODES = 3  # Up to so many numbers may be mere codes. More are a measurement.


@dataclass(frozen=True)
class Predictor:
    """A column that predicts the responses, with the share of them that it gets right."""

    name: str
    hits: float
    is_measurement: bool
    is_signed: bool  # If so, its sign alone predicts about as well.
    is_counterbalanced: bool  # If so, its values go with different responses in different subjects.


def best_unused_predictor(reading: Reading) -> Predictor | None:
    """Find the unused column that predicts the responses best, if it beats those that are used."""
    trials, spec, rows = reading.trials, reading.selection.spec, reading.answered
    if trials.is_accuracy_coded or spec.response_predictors or spec.available or len(rows) < 2 * MOST_LEVELS:
        return None
    subject, response = trials.subject[rows], trials.choices()[rows]

    def hits(codes: Ints) -> tuple[Flags, Flags]:
        """Mark the responses that are predicted by one rule for all subjects, and by one for each."""
        return _predicted(codes, response), _predicted(cells_of(subject, codes), response)

    known = [trials.stimulus[rows] + 1, *(_coded(reading, name)[0] for name in _used_columns(reading))]
    to_beat = max((own for codes in (*known, cells_of(*known)) for own in hits(codes)), key=np.sum)
    found = []
    for name in _unused_columns(reading):
        codes, numbers = _coded(reading, name)
        shared, each = hits(codes)
        best = max(shared, each, key=np.sum)
        gains = best.astype(float) - to_beat
        is_better = gains.mean() > max(_GAIN, SURELY * gains.std() / np.sqrt(len(gains)))
        if is_better and _commonest_share(cells_of(subject, codes), response) < _COPY:
            is_measurement, is_signed = _kind_of_numbers(numbers, response, shared.mean())
            is_turned = bool(each.mean() > shared.mean() + _GAIN)
            found.append(Predictor(name, float(best.mean()), is_measurement, is_signed, is_turned))
    return max(found, key=lambda own: own.hits, default=None)


def doubt_unused_predictor(reading: Reading) -> Iterator[Doubt]:
    """Doubt the stimulus, or the lack of one, where an unused column predicts the responses better."""
    if (best := best_unused_predictor(reading)) is None:
        return
    trials, spec, name = reading.trials, reading.selection.spec, best.name
    finding = (
        f"{quoted(name)} predicts {best.hits:.0%} of the responses{', mostly by its sign' * best.is_signed}"
    )
    levels = set() if best.is_measurement else set(map(value_key, reading.factor(name).levels))
    is_answer_key = levels == set(map(value_key, trials.responses)) and not best.is_counterbalanced
    if (trials.stimulus >= 0).any():
        key = "correct" if spec.correct else "stimulus"
        accuracy = trials.accuracy(reading.answered) or 0
        yield Doubt(
            key,
            f"{finding}, where the accuracy is {accuracy:.0%}. Check that `data.{key}` is the right column. "
            f"If {quoted(name)} says which response was correct, it belongs in `data.stimulus`.",
        )
    elif is_answer_key:
        is_stated = "stimulus" in spec.model_fields_set
        yield Doubt(
            "stimulus",
            f"{finding}, but nothing in the study uses it, so the drifts would be averaged over its values."
            + " To leave it out on purpose, put `stimulus: null` under `data`." * (not is_stated),
            "it says which response was correct",
            {"stimulus": name},
            is_certain=not is_stated,
        )
    else:
        listed = f"list it in `data.covariates`, as in {as_yaml([*spec.covariates, name])}, and "
        yield Doubt(
            "stimulus",
            f"{finding}, but nothing in the study uses it, so the drifts are averaged over its values. If it "
            f"is what was shown, {listed * best.is_measurement}put it in the formula of the drifts.",
        )


def _kind_of_numbers(numbers: Floats | None, response: Ints, hits: float) -> tuple[bool, bool]:
    """Tell whether numbers are a measurement and no codes, and whether their sign is what predicts.

    One cut of a measurement gets nearly the `hits` that all its values get.
    """
    if numbers is None:
        return False, False
    cuts = [0, *np.nanquantile(numbers, np.arange(1, _BINS) / _BINS)]
    by_sign, *others = (_predicted((numbers > cut) * 1, response).mean() for cut in cuts)
    is_measurement = max(by_sign, *others) > hits - _GAIN or len(np.unique(numbers)) > MOST_LEVELS
    return bool(is_measurement), bool(
        is_measurement and np.nanmin(numbers) < 0 and by_sign > hits - 2 * _GAIN
    )


def _used_columns(reading: Reading) -> list[str]:
    return [name for name in reading.used if name in reading.sizes]


def _unused_columns(reading: Reading) -> list[str]:
    """List the columns that nothing uses, without counters and records of what the subject did."""
    spec = reading.selection.spec
    behind = {spec.recode[name].column for name in reading.used if name in spec.recode}
    records = set(headings_like(RECORDS, reading.others)) - set(headings_for("stimulus", reading.others))
    return [name for name in reading.others if name not in {*reading.used, *behind, *records}]


def _coded(reading: Reading, name: str) -> tuple[Ints, Floats | None]:
    """Code a column on the tested trials, with its numbers if it is a measurement. Free text is one code."""
    column, size = reading.selection.table.columns[name], reading.sizes[name]
    present, codes = np.unique(column.codes[reading.selection.kept][reading.answered], return_inverse=True)
    numbers = None
    with suppress(ValueError):
        texts = column.labels[present].tolist() if size > _MOST_CODES else ["a code"]
        numbers = np.array([np.nan if means_nothing(t) else float(t.replace(",", ".")) for t in texts])[codes]
    if size <= MOST_LEVELS:
        return codes, numbers
    if numbers is None or not np.isfinite(numbers).any():
        return np.zeros_like(codes), None
    edges = np.quantile(numbers[np.isfinite(numbers)], np.arange(1, _BINS) / _BINS)
    return np.searchsorted(np.sort([0, *edges]), numbers), numbers


def _counts(cells: Ints, response: Ints) -> Floats:
    """Count each response in each cell."""
    width = int(response.max()) + 1
    size = (int(cells.max()) + 1) * width
    return np.bincount(cells.astype(np.int64) * width + response, minlength=size).reshape(-1, width) * 1.0


def _predicted(cells: Ints, response: Ints) -> Flags:
    """Mark the responses that are the commonest among the other trials of their cell."""
    counts, at = _counts(cells, response), np.arange(len(cells))
    others = counts[cells] + 0.5 * counts.sum(axis=0) / len(cells)  # The commoner response breaks a tie.
    others[at, response] -= 1
    return np.asarray(others.argmax(axis=1) == response)


def _commonest_share(cells: Ints, response: Ints) -> float:
    return float(_counts(cells, response).max(axis=1).sum() / len(cells))
