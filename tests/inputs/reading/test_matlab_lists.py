"""MATLAB's lists of tables, with one for each subject or block."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from hlba_hpc.errors import InputError
from tests.inputs.reading.tables import HEADER, SUBJECTS, assert_is_experiment, experiment, load

FRAME = pd.DataFrame(experiment(), columns=HEADER, dtype=object).astype({"rt": float})
PARTS = [FRAME[FRAME.subject == name].drop(columns="subject") for name in SUBJECTS]


def cells(items, shape=-1):
    array = np.empty(len(items), object)
    for at, item in enumerate(items):
        array[at] = item
    return array.reshape(shape)


def structs(items):
    array = np.empty(len(items), [(name, object) for name in items[0]])
    for at, item in enumerate(items):
        array[at] = tuple(item.values())
    return array


def vectors(frame):
    return {name: frame[name].to_numpy(float if name == "rt" else object)[:, None] for name in frame}


def each(make):
    return [
        {"subject": name, "screen": np.arange(4)} | make(own)
        for name, own in zip(SUBJECTS, PARTS, strict=True)
    ]


@pytest.mark.parametrize(
    "data",
    [
        cells(each(vectors)),
        structs(each(vectors)),
        structs(each(lambda own: {"trials": structs(own.to_dict("records"))})),
        cells(each(lambda own: {"blocks": cells([vectors(own[:10]), vectors(own[10:])])})),
        {f"s{at}": own for at, own in enumerate(each(vectors))},
        cells(FRAME.to_dict("records")),
        structs([row | {"x": np.arange(9.0), "y": np.arange(9.0)} for row in FRAME.to_dict("records")]),
    ],
    ids=["cells", "structs", "nested", "blocks", "fields", "a cell per trial", "trials with gaze"],
)
def test_each_kind_of_list(tmp_path, data):
    beside = {"subject": 99, "links": sparse.eye(3).tocsc(), "cube": np.ones((2, 2, 2)), "z": 1j, "none": {}}
    savemat(tmp_path / "t.mat", {"data": data} | beside)
    assert_is_experiment(load(tmp_path, "t.mat"))


def test_an_element_keeps_its_number_and_one_that_is_no_table_is_told(tmp_path):
    savemat(
        tmp_path / "t.mat", {"data": cells([vectors(PARTS[0]), np.zeros(0), vectors(PARTS[1]), {"rt": 1}])}
    )
    trials = load(tmp_path, "t.mat", subject="element")
    assert (trials.subjects, list(trials.rt)) == (("1", "3"), list(FRAME.rt[:48]))
    assert "the elements '4' hold no such table" in trials.warnings[0]


def test_a_grid_of_matrices_has_a_column_for_each_of_its_sides(tmp_path):
    parts = np.split(np.c_[FRAME.rt, FRAME.stimulus == FRAME.response, np.ones(72)], [2, 24, 30, 48, 60])
    savemat(tmp_path / "t.mat", {"data": cells(parts, (3, 2))})
    with pytest.raises(InputError, match=r"no header\. Name its 3 columns"):
        load(tmp_path, "t.mat")
    keys = {"subject": "element", "correct": "correct", "columns": ["rt", "correct", "one"]}
    trials = load(tmp_path, "t.mat", ["element_2"], **keys)
    np.testing.assert_array_equal(trials.rt, FRAME.rt)
    np.testing.assert_array_equal(trials.subject, np.repeat([0, 1, 2], 24))
    np.testing.assert_array_equal(
        trials.factors["element_2"].codes, np.repeat([0, 1] * 3, [2, 22, 6, 18, 12, 12])
    )


def test_practice_is_not_stacked_on_the_main_trials_unasked(tmp_path):
    savemat(tmp_path / "t.mat", {"data": {"practice": vectors(FRAME[:5]), "main": vectors(FRAME)}})
    with pytest.raises(InputError, match=r"'data', 'data.practice', 'data.main'.*`data.object`"):
        load(tmp_path, "t.mat")
    assert_is_experiment(load(tmp_path, "t.mat", object="data.main"))


def test_files_that_each_hold_a_list_may_each_be_several_people_s(tmp_path):
    savemat(tmp_path / "old.mat", {"data": cells([vectors(own) for own in PARTS[:2]])})
    savemat(tmp_path / "young.mat", {"data": cells([vectors(PARTS[2])])})
    assert "`subject: [subject, element]`" in load(tmp_path, "*.mat").warnings[0]
    trials = load(tmp_path, "*.mat", subject=["subject", "element"])
    assert (len(trials.subjects), trials.warnings) == (3, ())
