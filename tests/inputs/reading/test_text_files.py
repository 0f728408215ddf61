import csv
import unicodedata

import numpy as np
import pytest

from hlba_hpc.errors import InputError
from tests.inputs.reading.tables import HEADER, as_csv, assert_is_experiment, experiment, in_ms, load, read

ROWS = experiment()
CLEAN = as_csv(ROWS)
NAMED = [[str(i + 1), *row] for i, row in enumerate(ROWS)]
FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": as_csv(ROWS, delimiter="\t"),
    "bars": as_csv(ROWS, delimiter="|"),
    "aligned with spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "semicolons and decimal commas": as_csv(ROWS, delimiter=";").replace(".", ","),
    "quoted decimal commas": as_csv(ROWS, quoting=csv.QUOTE_ALL).replace(".", ","),
    "separator hint": "sep=;\n" + as_csv(ROWS, delimiter=";"),
    "padded cells": CLEAN.replace(",", "\xa0 , "),
    "upper-case header": as_csv(ROWS, [name.upper() for name in HEADER]),
    "commented header": "# " + CLEAN,
    "commented header, with spaces": "# " + CLEAN.replace(",", " "),
    "commented header, with tabs": "#\t" + CLEAN.replace(",", "\t"),
    "spaces in the header and tabs below": CLEAN.replace(",", " ", 4).replace(",", "\t"),
    "Gorilla's last line": CLEAN + "END OF FILE",
    "empty rows": "\n,,,,\n" + CLEAN.replace("\n12,", "\n\n , ,,,\n12,") + "\n\n",
    "title": 'Study 2, "rt; by subject\nsubject,all,,,\n\n' + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": as_csv([[*row, ""] for row in ROWS]),
    "write.csv": as_csv(NAMED, ["", *HEADER], quoting=csv.QUOTE_ALL),
    "write.table": as_csv(NAMED, delimiter=" ", quoting=csv.QUOTE_ALL),
    "files joined with cat": as_csv(ROWS[:24]) + "\ufeff" + as_csv(ROWS[24:]),
    "columns reversed": as_csv([row[::-1] for row in ROWS], HEADER[::-1]),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "notes on two lines": as_csv([[*row, "so,\nso"] for row in ROWS], [*HEADER, "note"]),
    "empty last cells left off": as_csv(ROWS, [*HEADER, "note"]),
    "exponents": as_csv([[*row[:4], f"{float(row[4]):E}"] for row in ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_a_table_gives_the_same_trials(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form].encode())
    trials = load(tmp_path)
    assert_is_experiment(trials)
    assert (trials.warnings, trials.excluded) == ((), {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_are_recognised(tmp_path, encoding):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode(encoding))
    assert_is_experiment(load(tmp_path))


def test_a_code_page_is_guessed_aloud_and_can_be_stated(tmp_path):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode("cp1252"))
    assert_is_experiment(guessed := load(tmp_path))
    assert "read as cp1252" in guessed.warnings[0]
    (tmp_path / "t.csv").write_bytes(CLEAN.encode("mac-roman"))
    assert_is_experiment(stated := load(tmp_path, encoding="mac-roman"))
    assert stated.warnings == ()
    for encoding, message in [("utf-8", "not valid utf-8"), ("rot13", "no text encoding")]:
        with pytest.raises(InputError, match=message):
            load(tmp_path, encoding=encoding)


@pytest.mark.parametrize("word", ["é", "ü", "José", "Müller", "größer", "5 €", "it’s"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["", "\n"])  # Only an even number of bytes could be taken for UTF-16.
def test_one_accent_in_a_short_file_is_read_rightly(tmp_path, word, encoding, end):
    text = f'"subject",rt,response\n{word},0.5,1\n{word},0.6,0\n{end}'
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert load(tmp_path, asked=()).subjects == (word,)


@pytest.mark.parametrize(("real", "stated"), [("utf-8-sig", "cp1250"), ("utf-16-le", "utf-16")])
def test_a_byte_order_mark_and_utf_16_outrank_a_stated_encoding(tmp_path, real, stated):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode(real))
    assert_is_experiment(load(tmp_path, encoding=stated))


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "точность ответа"), ("cp932", "正確さを重視する")])
def test_another_code_page_is_asked_for_and_can_be_stated(tmp_path, encoding, word):
    (tmp_path / "t.csv").write_bytes(CLEAN.replace("Präzision", word).replace("ë", "e").encode(encoding))
    assert word in load(tmp_path, encoding=encoding).factors["condition"].levels
    try:
        (message,) = load(tmp_path).warnings
    except InputError as error:
        message = str(error)
    assert "`data.encoding`" in message


@pytest.mark.parametrize("end", [b"", b"\n"])
def test_bytes_in_no_known_encoding_are_refused_with_a_remedy(tmp_path, end):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode("cp1252").replace(b"\xe4", b"\x81") + end)
    with pytest.raises(InputError, match=r"t\.csv is not text in UTF-8.*`data.encoding`"):
        load(tmp_path)


@pytest.mark.parametrize(("group", "decimal"), [(",", "."), (".", ",")])
def test_a_thousands_mark_is_never_taken_for_a_decimal_one(tmp_path, group, decimal):
    rows = [[*row[:4], f"{int(row[4]):,}".replace(",", group)] for row in in_ms(ROWS)]
    with pytest.raises(InputError, match=r"line \d+: 'rt' is 1.\d{3}, .* thousands separator"):
        read(tmp_path, rows, rt_unit="ms")
    assert_is_experiment(load(tmp_path, rt_unit="ms", decimal=decimal))
    assert_is_experiment(read(tmp_path, [[*row[:4], f"{row[4]}{decimal}0"] for row in rows], rt_unit="ms"))


def test_each_file_has_its_own_decimal_mark_and_header(tmp_path):
    (tmp_path / "a.csv").write_text(as_csv(ROWS[:24]), encoding="utf-8")
    german = as_csv([row[::-1] for row in ROWS[24:]], [name.title() for name in HEADER[::-1]], delimiter=";")
    (tmp_path / "b.csv").write_text(german.replace(".", ","), encoding="utf-16")
    assert_is_experiment(load(tmp_path, "*.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (as_csv([]), "no trials"),
        (CLEAN.replace(".", ","), "line 2: there are 6 cells.*decimal comma"),
        (CLEAN.replace("0.594", "fast"), r"line 4: 'rt' is 'fast', which is not a number \(6 more rows"),
        (CLEAN.replace("0.594", "0_594"), "line 4: .* not a number"),
        ("title\n\n" + CLEAN.replace("0.594", "59%"), "line 6: .* not a number"),
        (FORMS["notes on two lines"].replace("0.594", "x"), "line 6: .* not a number"),
        (CLEAN.replace("speed", '"speed', 2), "line 4: a quote"),
        (CLEAN.replace("0.594", '"0.594', 1), "line 4: a quote"),
        (CLEAN[:-12], "line 73: the row has fewer cells"),
        (CLEAN.replace(",", " ").replace("speed", "", 1), "line 4: the row has fewer cells"),
        (as_csv([[*row, "1"] for row in ROWS], [*HEADER, "rt"]), "'rt' could be any of"),
        (CLEAN.replace("response", "respones"), "no column 'response'.*Did you mean 'respones'"),
        ('[{"rt": 412,\n"response": f}]', "line 2, character 13: this is not valid JSON"),
        ("<!DOCTYPE html><p>Sign in</p>", "a web page"),
        (as_csv(ROWS[1:], ROWS[0]), r"has no header. Name its 5 columns.*`columns: "),
        ("\x89PNG\0\0\0\rIHDR" * 3, "not a table"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_damaged_table_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "t.csv").write_bytes(text.encode())
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        load(tmp_path, deadline=3)


def test_a_file_of_mixed_encodings_is_warned_of_and_its_line_is_found(tmp_path):
    (tmp_path / "t.csv").write_bytes(CLEAN.encode().replace(b"speed", b"sp\xe9ed", 1))
    assert any("read as cp1252" in text and "PrÃ¤zision" in text for text in load(tmp_path).warnings)
    with pytest.raises(InputError, match="line 4: this is not valid utf-8"):
        load(tmp_path, encoding="utf-8")


def test_a_table_longer_than_a_batch_keeps_its_values_and_lines(tmp_path):
    rt = np.round(np.random.default_rng(1).uniform(0.3, 2, 72 * 1500), 7)
    rows = [[*row[:4], str(time), str(i)] for i, (row, time) in enumerate(zip(ROWS * 1500, rt, strict=True))]
    trials = read(tmp_path, rows, [*HEADER, "trial"])
    np.testing.assert_array_equal(trials.rt, rt)
    np.testing.assert_array_equal(trials.subject, np.tile(np.repeat([0, 1, 2], 24), 1500))
    assert list(trials.factors) == ["condition"]
    rows[40_000][4] = ""
    with pytest.raises(InputError, match="line 40002"):
        read(tmp_path, rows, [*HEADER, "trial"])
