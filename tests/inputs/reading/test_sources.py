import functools
import hashlib
import http.server
import threading

import pandas as pd
import pytest
import rdata

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.tables import data_limits
from tests.inputs.reading.tables import HEADER, as_csv, assert_is_experiment, experiment, in_ms, load, read

CONTENT = as_csv(experiment()).encode()
SHA256 = hashlib.sha256(CONTENT).hexdigest()


def write_per_subject(folder, pattern, change=lambda subject, rows: rows, header=HEADER[1:]):
    for subject in ("007", "12", "Zoë"):
        rows = change(subject, [row for row in experiment() if row[0] == subject])
        path = folder / pattern.format(subject)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(as_csv([row[1:] for row in rows], header), encoding="utf-8")


@pytest.mark.parametrize(("pattern", "path"), [("raw/{}.csv", "raw/*.csv"), ("{}/data.csv", "**/data.csv")])
def test_each_file_is_a_subject_where_there_is_no_column_for_it(tmp_path, pattern, path):
    folder = tmp_path / "study [1]"
    write_per_subject(folder, pattern)
    assert_is_experiment(load(folder, path))


def test_a_misspelt_subject_column_is_not_replaced_by_file_names(tmp_path):
    write_per_subject(
        tmp_path, "{}.csv", lambda _, rows: [[*r, "p1"] for r in rows], [*HEADER[1:], "participant"]
    )
    with pytest.raises(InputError, match="Did you mean 'participant'"):
        load(tmp_path, "*.csv", subject="participent")
    assert "'participant' has fewer ids than there are files" in load(tmp_path, "*.csv").warnings[0]


def test_one_file_in_milliseconds_is_refused_even_if_the_range_would_hide_it(tmp_path):
    write_per_subject(tmp_path, "{}.csv", lambda subject, rows: in_ms(rows) if subject == "12" else rows)
    for keys in ({}, {"rt_range": [0.1, 5]}, {"rt_unit": "s"}):
        with pytest.raises(InputError, match=r"12\.csv, line 2: .* of subject '12'.* like milliseconds"):
            load(tmp_path, "*.csv", **keys)
    with pytest.raises(InputError, match=r"007\.csv, line 2: .* like seconds, not milliseconds"):
        load(tmp_path, "*.csv", rt_unit="ms")


def test_a_file_that_lacks_a_column_of_the_others_is_named(tmp_path):
    write_per_subject(tmp_path, "{}.csv")
    (tmp_path / "99.csv").write_text("condition,response,rt\nspeed,left,0.5\n")
    with pytest.raises(InputError, match=r"99\.csv: there is no column 'stimulus'"):
        load(tmp_path, "*.csv")


def test_a_copy_of_a_file_does_not_count_twice(tmp_path):
    (tmp_path / "t.csv").write_bytes(CONTENT)
    (tmp_path / "~$t.csv").write_bytes(b"Excel's lock")
    assert_is_experiment(load(tmp_path, "*.csv"))
    (tmp_path / "t (1).csv").write_bytes(CONTENT)
    with pytest.raises(InputError, match="exact copy"):
        load(tmp_path, "*.csv")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"path": "trails.csv"}, "no such file. Did you mean 'trials.csv'"),
        ({"path": "*.tsv"}, "no such file"),
        ({"path": "."}, "is a folder"),
        ({"path": None}, "`data.path` is missing"),
        ({"path": "a" * 5000}, "cannot read"),
        ({"path": "trials.csv", "sha256": "0" * 64}, f"its SHA-256 is {SHA256}"),
    ],
)
def test_a_path_that_leads_nowhere_is_refused(tmp_path, keys, message):
    (tmp_path / "trials.csv").write_bytes(CONTENT)
    with pytest.raises(InputError, match=message):
        load(tmp_path, **keys)


class Handler(http.server.SimpleHTTPRequestHandler):
    def copyfile(self, source, outputfile):
        outputfile.write(source.read(100 if "broken" in self.path else -1))


@pytest.fixture
def server(tmp_path_factory, monkeypatch):
    """A web server on the loopback address, and the folder that it serves."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = tmp_path_factory.mktemp("served")
    (served / "t.csv").write_bytes(CONTENT)
    handler = functools.partial(Handler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", served
        running.shutdown()


def test_a_url_is_fetched_once_and_then_read_offline(tmp_path, server):
    address, served = server
    assert_is_experiment(load(tmp_path, f"{address}/t.csv?raw=1", sha256=SHA256.upper()))
    assert (tmp_path / "downloads" / "t.csv").read_bytes() == CONTENT
    (served / "t.csv").unlink()
    assert_is_experiment(load(tmp_path, f"{address}/t.csv", sha256=SHA256))


@pytest.mark.parametrize("spelling", ["Zoë's data.csv", "Zo%C3%AB's%20data.csv?by=Zoë M#top"])
def test_a_url_may_have_spaces_and_accents(tmp_path, server, spelling):
    address, served = server
    (served / "Zoë's data.csv").write_bytes(CONTENT)
    assert_is_experiment(load(tmp_path, f"{address}/{spelling}", sha256=SHA256))


@pytest.mark.parametrize("compression", ["gzip", None])
def test_an_r_file_is_known_though_its_url_has_no_ending(tmp_path, server, compression):
    address, served = server
    frame = pd.DataFrame(experiment(), columns=HEADER, dtype=object)
    for write, content in ((rdata.write_rds, frame), (rdata.write_rda, {"d": frame})):
        write(served / "download", content, compression=compression)
        sha256 = hashlib.sha256((served / "download").read_bytes()).hexdigest()
        assert_is_experiment(load(tmp_path, f"{address}/download", sha256=sha256))


def test_a_cached_file_with_another_hash_is_neither_used_nor_lost(tmp_path, server):
    (tmp_path / "downloads").mkdir()
    (tmp_path / "downloads" / "t.csv").write_bytes(CONTENT[:-30])
    assert_is_experiment(load(tmp_path, f"{server[0]}/t.csv", sha256=SHA256))
    assert (tmp_path / "downloads" / "t.csv").read_bytes() == CONTENT[:-30]


@pytest.mark.parametrize(
    ("name", "sha256", "message"),
    [
        ("t.csv", None, "needs `data.sha256`"),
        ("t.csv", "0" * 64, "its SHA-256 is"),
        ("t.csv?broken", SHA256, "broke off after 100 of [0-9,]+ bytes. Try again"),
        ("gone.csv", SHA256, r"404.*save it as .*downloads/gone\.csv"),
    ],
)
def test_a_bad_download_leaves_no_file(tmp_path, server, name, sha256, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"{server[0]}/{name}", sha256=sha256)
    assert list(tmp_path.glob("downloads/*")) == []


def test_only_web_urls_are_fetched(tmp_path):
    (tmp_path / "t.csv").write_bytes(CONTENT)
    with pytest.raises(InputError, match="starts with https"):
        load(tmp_path, (tmp_path / "t.csv").as_uri(), sha256=SHA256)


def test_a_file_past_the_limits_is_refused_before_it_is_parsed(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"\xff\n" * (data_limits.ROWS + 1000))
    with pytest.raises(InputError, match="more than 10,000,000 rows"):
        load(tmp_path)
    with (tmp_path / "t.csv").open("wb") as sparse:
        sparse.truncate(data_limits.BYTES + 1)
    with pytest.raises(InputError, match="more than 4,000,000,000 bytes"):
        load(tmp_path)


@pytest.mark.parametrize(("column", "message"), [(0, "10,000 subjects"), (3, "32 different responses")])
def test_a_wrong_column_with_too_many_values_is_refused(tmp_path, column, message):
    rows = [[*row[:column], str(i), *row[column + 1 :]] for i, row in enumerate(experiment() * 140)]
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows)
