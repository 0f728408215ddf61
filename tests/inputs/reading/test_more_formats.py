"""Archives, JSON, E-Prime's logs, SPSS, Stata, MATLAB, and files without a header."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import tarfile
import zipfile
import zlib

import matio
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.io import savemat

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.tables import data_limits
from tests.inputs.reading import programs
from tests.inputs.reading.tables import CONDITIONS, HEADER, as_csv, assert_is_experiment, experiment, load

CONTENT = as_csv(experiment()).encode()
FRAME = pd.DataFrame(experiment(), columns=HEADER, dtype=object).astype({"rt": float})
RECORDS = FRAME.to_dict("records")


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def by_subject():
    return [(name, own.drop(columns="subject")) for name, own in FRAME.groupby("subject")]


PACKED = {
    "t.csv.gz": gzip.compress(CONTENT),
    "t.csv.bz2": bz2.compress(CONTENT),
    "t.csv.xz": lzma.compress(CONTENT),
    "t.zip": zipped({"../../t.csv": CONTENT, "README.md": "notes", "__MACOSX/._t.csv": "\0"}),
    "each.zip": zipped({f"raw/{s}.csv.gz": gzip.compress(own.to_csv().encode()) for s, own in by_subject()}),
    "t.parquet.gz": gzip.compress(FRAME.to_parquet()),
}
JSON = {
    **{way: FRAME.to_json(orient=way) for way in ("records", "columns", "index", "split", "table")},
    "lines": FRAME.to_json(orient="records", lines=True),
    "lists": json.dumps(FRAME.to_dict("list")),
    "one list after another": json.dumps(RECORDS[:9]) + json.dumps(RECORDS[9:]),
    "by subject": json.dumps([{"subject": s, "trials": own.to_dict("records")} for s, own in by_subject()]),
    "with mouse tracks": json.dumps([row | {"track": [{"x": 1, "rt": 2}]} for row in RECORDS]),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_table_is_read_and_a_cut_one_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(PACKED[name])
    assert_is_experiment(load(tmp_path, name))
    assert [path.name for path in tmp_path.iterdir()] == [name]
    (tmp_path / name).write_bytes(PACKED[name][:-30])
    with pytest.raises(InputError, match=r"cannot be unpacked.*cut short"):
        load(tmp_path, name)


def test_members_and_skip_choose_among_an_archive_s_files(tmp_path):
    (tmp_path / "t.zip").write_bytes(zipped({"a/t.csv": CONTENT, "b/ages.csv": "subject,age\n1,20\n"}))
    with pytest.raises(InputError, match=r"t\.zip/b/ages\.csv: there is no column.*`data.skip`"):
        load(tmp_path, "t.zip")
    assert_is_experiment(load(tmp_path, "t.zip", members="a/*.csv"))
    assert_is_experiment(load(tmp_path, "t.zip", skip="ages.csv"))
    with pytest.raises(InputError, match=r"no file like '\*.tsv', but 'a/t.csv'"):
        load(tmp_path, "t.zip", members="*.tsv")


def bombs():
    """Each is about a megabyte, and unpacks to over a gigabyte. A block of deflate can be repeated."""
    megabytes, packer = 1100, zlib.compressobj(wbits=-15)
    stream = (packer.compress(b"0" * 2**20) + packer.flush(zlib.Z_FULL_FLUSH)) * megabytes + packer.flush()
    yield "t.csv.gz", gzip.compress(b"0" * 2**20) * megabytes
    yield (
        "t.mat",
        b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(stream) + 2) + b"x\x9c" + stream,
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", stream)
        member = archive.getinfo("t.csv")
        member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, megabytes * 2**20
    yield "t.zip", content.getvalue()


def test_what_unpacks_past_the_limit_is_refused_in_little_memory(tmp_path):
    for name, content in bombs():
        (tmp_path / name).write_bytes(content)
    script = """
import pathlib, resource, pandas, pytest, scipy.io
from hlba_hpc.inputs.tables import data_limits
from tests.inputs.reading.tables import load
data_limits.UNPACKED_BYTES = 150_000_000  # so as to count less, and still more than the memory allowed
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000,) * 2)
for path in pathlib.Path(input()).iterdir():
    with pytest.raises(ValueError, match="more than 150,000,000 bytes when unpacked"):
        load(path.parent, path.name)
"""
    subprocess.run([sys.executable, "-c", script], input=str(tmp_path), text=True, check=True)


def test_the_limit_on_all_files_is_on_their_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(data_limits, "BYTES", 1.5 * len(CONTENT))
    (tmp_path / "t.zip").write_bytes(zipped({"a.csv": CONTENT, "b.csv": CONTENT + b"\n"}))
    with pytest.raises(InputError, match="bytes when unpacked"):
        load(tmp_path, "t.zip")


@pytest.mark.parametrize("form", JSON)
def test_each_form_of_json(tmp_path, form):
    (tmp_path / "t.json").write_text(JSON[form], encoding="utf-8")
    assert_is_experiment(load(tmp_path, "t.json"))


def test_json_with_two_lists_of_trials_needs_the_name_of_one(tmp_path):
    (tmp_path / "t.json").write_text(json.dumps({"practice": RECORDS[:5], "main": RECORDS}))
    with pytest.raises(InputError, match=r"'practice', 'main'.*`data.object`"):
        load(tmp_path, "t.json")
    assert_is_experiment(load(tmp_path, "t.json", object="main"))


def test_an_e_prime_log_that_is_cut_off_is_refused_with_its_line(tmp_path):
    text = programs.eprime_text(1, list(programs.experiment().itertuples()))
    (tmp_path / "t.txt").write_text("\n".join(text.splitlines()[:20]))
    with pytest.raises(InputError, match="line 16: the frame that starts here has no end"):
        load(tmp_path, "t.txt")


@pytest.mark.parametrize("name", ["t.sav", "t.zsav", "t.dta"])
def test_value_labels_name_the_levels_in_their_order(tmp_path, name):
    order = CONDITIONS[::-1]
    frame = FRAME.assign(condition=FRAME.condition.map(order.index).astype(int))
    labels = {"condition": dict(enumerate(order)), "rt": {9: "none"}}
    if name == "t.dta":
        frame.to_stata(tmp_path / name, version=118, value_labels=labels, write_index=False)
    else:
        pyreadstat.write_sav(frame, str(tmp_path / name), variable_value_labels=labels, compress="z" in name)
    assert load(tmp_path, name).factors["condition"].levels == order
    assert_is_experiment(load(tmp_path, name, levels={"condition": CONDITIONS}))


def columns():
    return {name: FRAME[name].to_numpy(float if name == "rt" else object) for name in FRAME}


def struct_for_each_trial():
    return np.array(list(FRAME.itertuples(index=False)), [(name, object) for name in HEADER])


@pytest.mark.parametrize(
    "variables",
    [
        columns(),
        {"results": {"data": columns(), "screen": np.eye(3)}},
        {"trials": struct_for_each_trial(), "version": 2},
        {"cells": np.array([HEADER, *FRAME.to_numpy()], object)},
    ],
    ids=["vectors", "a struct of vectors", "an array of structs", "cells"],
)
def test_each_way_that_matlab_holds_trials(tmp_path, variables):
    savemat(tmp_path / "t.mat", variables, do_compression=True)
    assert_is_experiment(load(tmp_path, "t.mat"))


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_matlab_table_takes_the_extra(tmp_path, monkeypatch, version):
    table = FRAME.astype(dict.fromkeys(HEADER[:4], "string"))
    matio.save_to_mat(str(tmp_path / "t.mat"), {"T": table}, version=version)
    assert_is_experiment(load(tmp_path, "t.mat"))
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match="`matlab` extra: run `pip install mat-io`"):
        load(tmp_path, "t.mat")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_csv(path, header=False, index=False),
        lambda path: FRAME.to_csv(path, header=False, index=False, sep=";", decimal=","),
        lambda path: path.write_text("# a note\n" + FRAME.to_string(header=False, index=False), "utf-8"),
        lambda path: path.write_text(FRAME.to_json(orient="values")),
        lambda path: FRAME.to_excel(path, header=False, index=False, engine="openpyxl"),
    ],
)
def test_columns_names_those_of_a_file_without_a_header(tmp_path, write):
    write(tmp_path / "t.xlsx")  # the ending plays no part
    with pytest.raises(InputError, match=r"has no header.*`columns: "):
        load(tmp_path, "t.xlsx")
    with pytest.raises(InputError, match=r"has 5 columns, but `data\.columns` names 4"):
        load(tmp_path, "t.xlsx", (), columns=HEADER[1:])
    assert_is_experiment(load(tmp_path, "t.xlsx", (), columns=HEADER))


def test_a_valid_file_of_another_kind_is_called_what_it_is(tmp_path):
    FRAME.to_feather(tmp_path / "t.feather")
    with tarfile.open(tmp_path / "t.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "t.feather")
    (tmp_path / "t.edat2").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500))
    for name, kind in {
        "t.tar.gz": "an archive",
        "t.edat2": "E-Prime.*txt log",
    }.items():
        with pytest.raises(InputError, match=kind):
            load(tmp_path, name)
