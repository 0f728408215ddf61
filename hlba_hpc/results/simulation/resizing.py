"""A design with other numbers of subjects and trials, each a copy of one in the original."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.arrays import Ints
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.cells import combinations, on_rows
from hlba_hpc.inputs.design.model_arrays import Design, Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.schema.study_spec import StudySpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.trials.subject_ids import renumbered
from hlba_hpc.results.simulation.id_rules import id_rules


@dataclass(frozen=True)
class Resized:
    design: Design
    rows: Ints  # Each trial copies this trial of the original.


def resized(
    design: Design, subjects: int | None, trials: int | None, spec: StudySpec | None = None
) -> Resized:
    """Copy a design with these numbers of subjects and of trials for each, or None for the original's.

    Groups of subjects, and cells within a subject, keep their proportions. New ids have the form that the
    study `spec` reads.
    """
    for name, count, most in (("subjects", subjects, limits.SUBJECTS), ("trials", trials, limits.ROWS)):
        if count is not None and not (isinstance(count, int | np.integer) and 1 <= count <= most):
            raise InputError(
                f"the number of {name} is a whole number from 1 to {most:,}, but this is {count!r}."
            )
    original, predictors = design.trials, design.group.predictors
    templates = _repeated_to(np.lexsort(predictors.T), subjects)
    sizes = np.bincount(original.subject)
    counts = sizes[templates] if trials is None else np.full(len(templates), trials)
    if counts.sum() > limits.ROWS:
        raise InputError(
            f"that is {counts.sum():,} trials in all, and the limit is {limits.ROWS:,}. Ask for fewer."
        )

    # Factors and stimuli that this model ignores stay balanced too, for the study's other models.
    factors = [factor.codes for factor in original.factors.values()]
    by_subject = np.lexsort((design.cell, original.stimulus, *factors, original.subject))
    own_rows = np.split(by_subject, np.cumsum(sizes)[:-1])
    rows = np.concatenate([_repeated_to(own_rows[j], trials) for j in templates])
    chosen = on_rows(design, rows)
    subject = np.repeat(np.arange(len(templates)), counts)
    copy = replace(chosen.trials, subjects=_subject_ids(original, templates, spec), subject=subject)
    group = replace(design.group, predictors=predictors[templates])
    return Resized(replace(chosen, trials=copy, group=group), rows)


def _subject_ids(original: Trials, templates: Ints, spec: StudySpec | None) -> tuple[str, ...]:
    """Keep the original ids if there are enough. Otherwise use numbers, but none that the study speaks of."""
    ids, known = tuple(original.subjects[j] for j in templates), len(original.subjects)
    data, predictors = (spec.data, spec.columns) if spec else (DataSpec(), [])
    if len(ids) <= known:
        return ids
    if not (rules := id_rules(data)):
        return renumbered(ids, range(1, len(ids) + 1), data, predictors)
    fitted = _numbers_in(original.subjects)
    taken = fitted | _numbers_in([rules, [list(own) for own in original.excluded.values()]])
    free = (number for number in itertools.count(min(fitted, default=1)) if number not in taken)
    numbers = [*[0] * known, *itertools.islice(free, len(ids) - known)]
    return (*ids[:known], *renumbered(ids, numbers, data, predictors)[known:])


def _numbers_in(texts: object) -> set[int]:
    return set(map(int, re.findall(r"[0-9]+", repr(texts))))


def with_warm_up(copy: Resized, blocks: Sequence[Ints], count: int) -> Resized:
    """Begin each subject's every block with `count` more trials like its first, for `exclude_first` to drop.

    Each of `blocks` codes a column of the original's trials.
    """
    subject = copy.design.trials.subject
    block = combinations([subject, *(codes[copy.rows] for codes in blocks)], len(subject))[0]
    repeats = np.ones(len(subject), int)
    repeats[np.unique(block, return_index=True)[1]] += count
    chosen = np.repeat(np.arange(len(subject)), repeats)
    return Resized(on_rows(copy.design, chosen), copy.rows[chosen])


def _repeated_to(items: Ints, count: int | None) -> Ints:
    """Take `count` items: whole copies in their original order, then the rest evenly spaced as given."""
    copies, rest = (1, 0) if count is None else divmod(count, len(items))
    spaced = items[(2 * np.arange(rest) + 1) * len(items) // max(2 * rest, 1)]
    return np.concatenate([np.tile(np.sort(items), copies), np.sort(spaced)])
