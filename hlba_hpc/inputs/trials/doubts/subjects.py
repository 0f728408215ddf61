"""Is each subject one person, and each person one subject?"""

import re
from collections.abc import Iterator

import numpy as np

from hlba_hpc.arrays import Flags, Ints
from hlba_hpc.inputs.cell_text import means_nothing
from hlba_hpc.inputs.tables.conventions import PATH_LABELS, TIME_STAMP, headings_for, headings_like_ids
from hlba_hpc.inputs.trials.doubts.reading import STRETCH, Doubt, Reading, cells_of, determines, runs_in
from hlba_hpc.wording import counted, listing, quoted

_ALIKE = 2.5  # So many standard errors of a correlation show that two sets of trials are the same people's.
_OCCASION = rf"(?i)(?<![a-z])({PATH_LABELS['session']}|{PATH_LABELS['run']})[-_ ]?\d+"


def doubt_subjects(reading: Reading) -> Iterator[Doubt]:
    """Yield the first doubt about who did the trials."""
    occasions = [name for name in headings_for("occasion", reading.others) if name not in reading.counters]
    sitting = cells_of(reading.trials.subject, *(reading.factor(name).codes for name in occasions))
    for found in (
        _doubt_constant_id(reading),
        _doubt_columns_that_split_ids(reading, sitting),
        _doubt_files_that_split_ids(reading, sitting),
        _doubt_repeated_numbers(reading, sitting),
        _doubt_columns_that_join_ids(reading),
    ):
        if doubt := next(found, None):
            yield doubt
            return


def _doubt_constant_id(reading: Reading) -> Iterator[Doubt]:
    trials, name, columns = reading.trials, reading.selection.spec.subject, reading.selection.table.columns
    if len(trials.subjects) == 1 and len([value for value in columns[name].values() if value]) == 1:
        others = [other for other in headings_for("subject", columns) if len(columns[other].values()) > 1]
        yield Doubt(
            "subject",
            f"{quoted(name)} is {quoted(trials.subjects[0])} in every row, so all trials are fitted as one "
            f"subject's. If there are more people, name the column of their ids in `data.subject`"
            + (f": perhaps {listing(others, 3)}." if others else ", or use `data.from_path`."),
        )


def _doubt_columns_that_split_ids(reading: Reading, sitting: Ints) -> Iterator[Doubt]:
    """Doubt ids that come under several values of a column that looks like a group, or like other ids."""
    trials, subject, parts = reading.trials, reading.trials.subject, reading.blocked
    of_people = {*headings_like_ids(parts), *headings_for("group", parts)}
    repeats = _repeated(reading, sitting).sum()
    for name, codes in sorted(parts.items(), key=lambda part: part[0] not in of_people):
        people, is_nested = cells_of(subject, codes), determines(codes, subject)
        is_stacked = runs_in(codes) < runs_in(subject) == people.max() + 1  # Each value had its own table.
        is_likely = (
            name in of_people or is_stacked or (is_nested and people.max() >= 3 * len(trials.subjects))
        )
        if not is_likely or headings_for("date", [name]) or determines(sitting, codes):
            continue
        is_split = not reading.counters or 2 * _repeated(reading, cells_of(sitting, codes)).sum() < repeats
        if is_split and not _are_the_same_people(reading, codes):
            first = np.unique(people, return_index=True)[1]
            who = trials.subjects[int(np.bincount(subject[first]).argmax())]
            yield Doubt(
                "subject",
                f"Subject {quoted(who)} has {'the same trial numbers' if reading.counters else 'trials'} "
                f"under several values of {quoted(name)}, so the {len(trials.subjects):,} ids may stand for "
                f"{len(first):,} people.",
                "they are different people",
                {"subject": name if is_nested else [name, *reading.selection.spec.id_columns]},
            )


def _doubt_files_that_split_ids(reading: Reading, sitting: Ints) -> Iterator[Doubt]:
    """Doubt ids that come in several files, unless those are plainly a person's sessions."""
    trials, sources, files = reading.trials, reading.selection.table.sources, reading.files
    if determines(sitting, files):
        return
    labels = [re.sub(_OCCASION, "", re.sub(TIME_STAMP, "", source.name)) for source in sources]
    label = np.unique(labels, return_inverse=True)[1][files]
    words = np.unique([re.sub(r"\d+", "", own) for own in labels], return_inverse=True)[1][files]
    # Files of one person each that differ only in their numbers are that person's sessions.
    is_gathered = not determines(files, trials.subject) and not _are_the_same_people(reading, label)
    codes = label if is_gathered else words
    if not determines(sitting, codes):
        first = np.unique(cells_of(sitting, codes), return_index=True)[1]
        one, other = first[sitting[first] == np.bincount(sitting[first]).argmax()][:2]
        yield Doubt(
            "subject",
            f"Subject {quoted(trials.subjects[trials.subject[one]])} is in both {sources[files[one]].name} "
            f"and {sources[files[other]].name}. If those are different people, make a column of the part of "
            "the path that tells them apart, as in `from_path: '{group}_*.csv'` or `'{group}/*.csv'`, and "
            f"write `subject: [group, {', '.join(reading.selection.spec.id_columns)}]`. If they are "
            "different tasks, narrow `data.path` to one. If they are one person's sessions, this is right.",
        )


def _doubt_repeated_numbers(reading: Reading, sitting: Ints) -> Iterator[Doubt]:
    """Doubt subjects who have a trial number more than once, where others don't or no column says why."""
    subject = reading.trials.subject
    size, repeats = np.bincount(subject), np.bincount(subject, _repeated(reading, sitting))
    odd = repeats >= STRETCH
    if np.median(repeats / size) > 0.02:  # Blocks that no column names do that too, but seldom just twice.
        unexplained = _repeated(reading, cells_of(sitting, reading.files, *reading.blocked.values()))
        odd = np.abs(np.bincount(subject, unexplained) / size - 0.5) < 0.05
    if odd.any():
        names = np.array(reading.trials.subjects, object)[odd]
        yield Doubt(
            "subject",
            f"The numbers in {quoted(next(iter(reading.counters)))} come more than once for "
            f"{counted(len(names), 'subject')} ({listing(names, 4)}). If an id stands for several people, "
            "list the columns that tell them apart, as in `subject: [group, id]`. If a session was begun "
            "again or a trial has several rows, leave the others out with `data.skip` or `data.keep`.",
        )


def _doubt_columns_that_join_ids(reading: Reading) -> Iterator[Doubt]:
    """Doubt subjects who have the same value in another column of ids."""
    subject, count = reading.trials.subject, len(reading.trials.subjects)
    for name in headings_for("subject", reading.others):
        ids = reading.factor(name)
        is_whole = not any(map(means_nothing, ids.levels))
        if is_whole and count / 4 < len(ids.levels) < count and determines(subject, ids.codes):
            if determines(cells_of(ids.codes, *_groups(reading)), subject):
                continue  # These ids start again in each group.
            yield Doubt(
                "subject",
                f"{quoted(name)} has {len(ids.levels):,} ids for the {count:,} subjects, so some may be one "
                "person. If they are, name that column in `data.subject`.",
            )


def _groups(reading: Reading) -> list[Ints]:
    return [reading.factor(name).codes for name in headings_for("group", reading.others)]


def _repeated(reading: Reading, within: Ints) -> Flags:
    """Mark the trials whose numbers, in every counter, an earlier trial of the same cell has too."""
    repeated = np.full(len(within), bool(reading.counters))
    if reading.counters:
        repeated[np.unique(cells_of(within, *reading.counters.values()), return_index=True)[1]] = False
    return repeated


def _are_the_same_people(reading: Reading, codes: Ints) -> bool:
    """Tell whether the ids that are slow under a column's commonest value are slow under its others too."""
    trials = reading.trials
    cell = 2 * trials.subject.astype(np.int64) + (codes == np.bincount(codes).argmax())
    size, total = (np.bincount(cell, own, 2 * len(trials.subjects)) for own in (None, np.log(trials.rt)))
    both = size.reshape(-1, 2).all(axis=1)
    means = total.reshape(-1, 2)[both] / size.reshape(-1, 2)[both]
    if len(means) <= 3 or not np.ptp(means, axis=0).all():
        return False
    # Fisher's z of a correlation among n pairs has a standard error of 1 / √(n − 3).
    return bool(np.min(np.corrcoef(means.T)) > np.tanh(_ALIKE / np.sqrt(len(means) - 3)))
