"""What is odd about a set of trials that can still be fitted."""

from collections.abc import Collection, Iterator

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.cell_text import header_key, natural_order, value_key
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, TIMEOUT, Factor, Trials
from hlba_hpc.inputs.tables.conventions import headings_like_ids
from hlba_hpc.inputs.trials.doubts.choices import predictor_warnings
from hlba_hpc.inputs.trials.doubts.every import doubts
from hlba_hpc.inputs.trials.doubts.reading import Reading
from hlba_hpc.inputs.trials.exclusions import Selection
from hlba_hpc.wording import listing, quoted

_MISSING_MARKS = ("NA", "NaN", "nan", "#N/A", "<NA>")


def data_warnings(trials: Trials, selection: Selection, used: Collection[str]) -> Iterator[str]:
    """Yield every warning about the trials. `used` are the columns that the formulas name."""
    factors = {name: trials.factors[name] for name in used if name not in trials.covariates}
    factors[selection.spec.subject] = Factor(trials.subjects, trials.subject)
    yield from _warn_of_odd_levels(factors, selection)
    yield from _warn_of_guessed_encoding(factors, trials, selection)
    yield from _warn_of_odd_ids(trials, selection)
    yield from _warn_of_missing_responses(trials)
    for doubt in doubts(Reading(trials, selection, used)):
        if doubt.is_certain:
            raise InputError(f"{selection.table.name}: {doubt.text}")
        yield doubt.text
    yield from predictor_warnings(trials, used)


def _warn_of_odd_levels(factors: dict[str, Factor], selection: Selection) -> Iterator[str]:
    for name, factor in factors.items():
        if name in selection.spec.levels or name in selection.spec.recode:
            continue
        counts = np.bincount(factor.codes)
        if rare := [factor.levels[i] for i in np.flatnonzero((counts <= 2) & (10 * counts < counts.max()))]:
            yield (
                f"{quoted(name)} is {listing(rare)} in only one or two trials. "
                "If that is a slip, correct it or leave it out with `data.exclude`."
            )
        if marks := [level for level in factor.levels if level in _MISSING_MARKS]:
            yield (
                f"{quoted(name)} has the level {listing(marks)}. If that stands for a missing value, leave "
                "it out with `data.exclude`. If it is a real level, list the levels in `data.levels`."
            )


def _warn_of_guessed_encoding(
    factors: dict[str, Factor], trials: Trials, selection: Selection
) -> Iterator[str]:
    levels = [level for factor in factors.values() for level in factor.levels]
    guesses = {source.guessed_encoding for source in selection.table.sources} - {None}
    foreign = [text for text in (*levels, *trials.responses) if not text.isascii()]
    if guesses and foreign:
        yield (
            f"{selection.table.name} is not UTF-8, so it was read as {min(map(str, guesses))}. "
            f"If {listing(foreign, 3)} is misspelt, state the encoding in `data.encoding`."
        )


def _warn_of_odd_ids(trials: Trials, selection: Selection) -> Iterator[str]:
    spec = selection.spec
    spellings: dict[str, list[str]] = {}
    for subject in trials.subjects:
        spellings.setdefault(value_key(subject).lstrip("0"), []).append(subject)
    if alike := [subject for group in spellings.values() if len(group) > 1 for subject in group]:
        yield (
            f"The ids {listing(alike)} are fitted as different subjects. "
            "If some are one person, join them with `data.recode`."
        )
    table = selection.table
    has_ids = "subject" in map(header_key, table.sources[0].header) or spec.from_path
    if spec.subject == "subject" and not has_ids:
        for name in headings_like_ids(table.columns):
            if name != spec.subject and 0 < sum(map(bool, table.columns[name].values())) < len(table.sources):
                yield (
                    f"Each file is fitted as a subject, but {quoted(name)} has fewer ids than there are "
                    "files. If it holds the subjects, name it in `data.subject`."
                )
    lost = {subject for counts in trials.excluded.values() for subject in counts} - {"", *trials.subjects}
    if lost and spec.subject not in spec.exclude | spec.keep and spec.min_accuracy is None:
        yield f"No trial is left of {_subject_list(sorted(lost, key=natural_order))} after the exclusions."


def _warn_of_missing_responses(trials: Trials) -> Iterator[str]:
    choices = trials.choices()
    answered = choices != TIMEOUT
    given = np.zeros((len(trials.subjects), len(trials.responses)), bool)
    given[trials.subject[answered], choices[answered]] = True
    names, kinds = np.array(trials.subjects, object), given.sum(axis=1)
    for response, gave in zip(trials.responses, given.T, strict=True):
        only = gave & (kinds == 1)
        if only.any() and trials.responses == MATCH_LEVELS and response == MATCH_LEVELS[0]:
            yield (
                f"There is no error from {_subject_list(names[only])}, so what is said of their errors "
                "comes from the group alone. That is no reason to exclude them."
            )
        elif only.any() and len(trials.responses) > 1:
            yield (
                f"The only response of {_subject_list(names[only])} is {quoted(response)}, so the other "
                "accumulators rest on the group alone. Check the data, or use `data.exclude`."
            )
        if not gave.any():
            yield f"Nobody gave the response {quoted(response)}. Check `data.responses`."
    if (kinds == 0).any():
        yield f"Every trial of {_subject_list(names[kinds == 0])} is a time-out. Consider `data.exclude`."


def _subject_list(names: Collection[str]) -> str:
    return f"subject{'s' if len(names) > 1 else ''} {listing(names)}"
