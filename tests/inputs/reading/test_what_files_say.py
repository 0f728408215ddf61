"""Labels, declared missing values, the order of levels and long ids, in each format that has them."""

import json
import zipfile

import matio
import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet
from scipy.io import savemat

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.trials.trials import raw_table, trials_from_frame
from tests.inputs.reading.tables import HEADER, as_csv, experiment, load, read, texts

FRAME = pd.DataFrame(experiment(), columns=HEADER, dtype=object).astype({"rt": float})
PACES = {1: "speed", 2: "accuracy"}
LONG_IDS = [2**63 - 3, 2**63 - 2, 2**63 - 1]


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    """Return a function that writes a frame with value labels, and then reads all such files."""

    def write_and_load(frames, asked=("condition",), **keys):
        write = pyreadstat.write_sav if request.param == "sav" else pyreadstat.write_dta
        for at, (frame, labels) in enumerate(frames):
            write(frame, str(tmp_path / f"{at}.{request.param}"), variable_value_labels=labels)
        return load(tmp_path, f"*.{request.param}", asked, **keys)

    return write_and_load


def with_condition(*codes, rows=slice(None)):
    return FRAME.assign(condition=np.resize(codes, 72))[rows]


def conditions(trials):
    return texts(trials.factors["condition"].levels, trials.factors["condition"].codes)


def test_a_label_belongs_to_its_value_in_every_file(labelled):
    files = [
        (with_condition(2, rows=slice(24)), {"condition": PACES}),
        (with_condition(0, 1, 2, rows=slice(24, 48)), {"condition": PACES}),
        (with_condition(1, rows=slice(48, None)), {}),
    ]
    trials = labelled(files)
    assert trials.factors["condition"].levels == ("0", "speed", "accuracy")
    assert conditions(trials) == ["accuracy"] * 24 + ["0", "speed", "accuracy"] * 8 + ["speed"] * 24
    assert conditions(labelled(files, levels={"condition": [2, 1, 0]}))[:26] == ["2"] * 24 + ["0", "1"]
    for value in (1, "speed"):
        assert set(conditions(labelled(files, exclude={"condition": [0, value]}))) == {"accuracy"}
    assert set(conditions(labelled(files, keep={"condition": {"at_least": 2}}))) == {"accuracy"}


def test_files_that_code_a_label_differently_each_keep_their_own(labelled):
    first = with_condition(1, rows=slice(36)), {"condition": PACES}
    second = with_condition(1, rows=slice(36, None)), {"condition": {1: "accuracy", 2: "speed"}}
    assert conditions(labelled([first, second])) == ["speed"] * 36 + ["accuracy"] * 36


def test_codes_that_share_a_label_stay_apart(labelled):
    trials = labelled([(with_condition(1, 2, 3, 4), {"condition": {1: "easy", 2: "easy", 3: "4"}})])
    assert trials.factors["condition"].levels == ("easy (1)", "easy (2)", "4 (3)", "4")


def test_a_labelled_time_is_never_fitted_as_a_time(labelled):
    frame = FRAME.assign(rt=np.where(FRAME.index % 12 == 5, 999, (FRAME.rt * 1000).round()).astype(int))
    files = [(frame, {"rt": {999: "no response"}})]
    with pytest.raises(
        InputError, match=r"row 6: 'rt' is 'no response', which is the file's label.*timeouts"
    ):
        labelled(files, rt_unit="ms")
    for value in ("no response", 999):
        trials = labelled(files, rt_unit="ms", timeouts={"rt": [value]}, exclude={"rt": {"below": 100}})
        np.testing.assert_array_equal(trials.rt, FRAME.rt[FRAME.index % 12 != 5])


def test_a_scale_s_labelled_ends_are_numbers_and_other_labels_are_not(labelled):
    labels = {"sure": {1: "not at all", 5: "very", 6: "don't know"}, "age": {99: "keine Angabe"}}
    frame = FRAME.assign(sure=np.resize([1, 2, 3, 4, 5, 6], 72), age=np.resize([20, 60, 99], 72))
    for name, word in (("sure", "don't know"), ("age", "keine Angabe")):
        with pytest.raises(InputError, match=word):
            labelled([(frame, labels)], [name], covariates=[name])
        trials = labelled([(frame, labels)], [name], covariates=[name], exclude={name: [word]})
        np.testing.assert_array_equal(trials.covariates[name], frame[name][frame[name] < frame[name].max()])
    recode = {"age": {"column": "age", "levels": {99: ["keine Angabe"]}}}
    trials = labelled([(frame, labels)], ["age"], covariates=["age"], recode=recode)
    np.testing.assert_array_equal(trials.covariates["age"], frame.age)


def test_a_plain_copy_of_labelled_trials_suits_a_study_that_names_codes(tmp_path):
    labels = {"condition": PACES, "sure": {1: "low", 3: "high"}}
    frame = with_condition(1, 2).assign(sure=np.resize([1, 2, 3], 72))
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    recode = {"pace": {"column": "condition", "levels": {"fast": [1], "slow": [2]}}}
    spec = DataSpec(path="t.sav", recode=recode, covariates=["sure"])
    trials = trials_from_frame(raw_table(spec, tmp_path)[0], spec, ["pace", "sure"])
    assert list(trials.factors["pace"].codes) == [0, 1] * 36
    np.testing.assert_array_equal(trials.covariates["sure"], frame.sure)


def test_declared_missing_values_are_missing(tmp_path):
    frame = FRAME.assign(age=np.resize([20.0, 999, -3], 72))
    ranges = {"age": [999, {"lo": -9, "hi": -1}], "condition": ["speed"]}
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), missing_ranges=ranges)
    frame = FRAME.assign(age=np.resize(np.array([20, "a", "b"], object), 72))
    extended = {
        "missing_user_values": {"age": ["a", "b"]},
        "variable_value_labels": {"age": {"a": "refused"}},
    }
    pyreadstat.write_dta(frame, str(tmp_path / "t.dta"), **extended)
    for name in ("t.sav", "t.dta"):
        assert (
            list(load(tmp_path, name, ["age"], covariates=["age"], missing="exclude").covariates["age"])
            == [20] * 24
        )
    assert set(conditions(load(tmp_path, "t.sav", missing="exclude"))) == {"None", "Präzision"}


def save_matlab_table(frame, path):
    matio.save_to_mat(
        str(path), {"T": frame.astype(dict.fromkeys(["subject", "stimulus", "response"], "string"))}
    )


@pytest.mark.parametrize(
    ("ending", "write"),
    [("parquet", pd.DataFrame.to_parquet), ("feather", pd.DataFrame.to_feather), ("mat", save_matlab_table)],
)
def test_levels_keep_their_order_though_a_file_has_only_some(tmp_path, ending, write):
    for at, levels in enumerate([["low", "high"], ["low", "mid", "high"]]):
        part = FRAME[36 * at : 36 * at + 36].reset_index(drop=True)
        write(
            part.assign(condition=pd.Categorical(np.resize(levels, 36), levels)), tmp_path / f"{at}.{ending}"
        )
    assert load(tmp_path, f"*.{ending}").factors["condition"].levels == ("low", "mid", "high")


def test_the_order_in_which_values_first_occur_is_no_order_of_levels(tmp_path):
    columns = {name: pa.array(FRAME[name][::-1].tolist()).dictionary_encode() for name in HEADER}
    parquet.write_table(pa.table(columns), tmp_path / "t.parquet")
    assert load(tmp_path, "t.parquet").factors["condition"].levels == ("None", "Präzision", "speed")


def write_with_long_ids(frame, path):
    if path.suffix == ".xlsx":  # openpyxl would round the numbers, as other writers don't.
        frame.assign(subject=frame.subject.map(lambda id: id - LONG_IDS[0] + 7770)).to_excel(
            path, index=False
        )
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                for at, id in enumerate(LONG_IDS):
                    part = part.replace(b">777%d<" % at, b">%d<" % id)
                archive.writestr(name, part)
    elif path.suffix == ".mat":
        columns = {name: frame[name].to_numpy(object) for name in HEADER}
        columns["subject"] = np.array(
            [np.uint64(id) if id else np.zeros(0) for id in frame.subject.fillna(0)], object
        )
        savemat(path, columns)
    elif path.suffix == ".json":
        path.write_text(json.dumps(frame.to_dict("records")))
    else:
        getattr(frame, f"to_{path.suffix[1:]}")(path)


@pytest.mark.parametrize("ending", ["csv", "json", "parquet", "feather", "xlsx", "mat"])
def test_long_ids_keep_every_digit_beside_an_empty_cell(tmp_path, ending):
    ids = [None, *np.repeat(LONG_IDS, 24)[1:].tolist()]
    write_with_long_ids(FRAME.assign(subject=pd.array(ids, "Int64")), tmp_path / f"t.{ending}")
    assert load(tmp_path, f"t.{ending}", missing="exclude").subjects == tuple(map(str, LONG_IDS))


def test_ids_that_a_spreadsheet_has_rounded_are_refused(tmp_path):
    rows = [["5.12346E+11" if at < 48 else "6.1E+11", *row[1:]] for at, row in enumerate(experiment())]
    with pytest.raises(
        InputError, match=r"line 2: the id '5.12346E\+11' is a long number that has been rounded"
    ):
        read(tmp_path, rows)
    assert len(read(tmp_path, rows, levels={"subject": ["5.12346E+11", "6.1E+11"]}).subjects) == 2


def test_minus_zero_is_zero(tmp_path):
    frame = with_condition(-0.0, 0.0, -0.5)
    frame.to_csv(tmp_path / "t.csv")
    frame.to_parquet(tmp_path / "t.parquet")
    (tmp_path / "t.json").write_text(json.dumps(frame.to_dict("records")))
    savemat(tmp_path / "t.mat", {name: frame[name].to_numpy() for name in frame})
    for name in ("t.csv", "t.json", "t.parquet", "t.mat"):
        assert list(load(tmp_path, name).factors["condition"].codes) == [1, 1, 0] * 24


def test_a_duration_is_read_in_seconds():
    trials = trials_from_frame(FRAME.assign(rt=pd.to_timedelta((FRAME.rt * 1000).round(), "ms")), DataSpec())
    np.testing.assert_array_equal(trials.rt, FRAME.rt)


@pytest.mark.parametrize("name", ["Müller".encode(), "Mu\u0308ller".encode(), "Müller".encode("cp437")])
def test_a_name_in_a_zip_archive_that_states_no_encoding(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("x" * len(name) + ".csv", as_csv([row[1:] for row in experiment()], HEADER[1:]))
    (tmp_path / "t.zip").write_bytes((tmp_path / "t.zip").read_bytes().replace(b"x" * len(name), name))
    assert load(tmp_path, "t.zip", members="Mü*.csv").subjects == ("Müller",)
