"""Files that R itself writes, with all that people keep in and beside their tables."""

import shutil
import subprocess

import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables.formats import read_table
from hlba_hpc.inputs.tables.sources import opened_files
from hlba_hpc.inputs.tables.table import Wanted
from tests.inputs.reading.tables import as_csv, assert_is_experiment, cells, experiment, load

SCRIPT = r"""
d <- read.csv("t.csv", colClasses = c(subject = "character"), encoding = "UTF-8")
Account <- setRefClass("Account", fields = list(x = "numeric"), methods = list(f = function() x))
setClass("Point", representation(x = "numeric"))
loop <- new.env(); loop$self <- loop; delayedAssign("later", 1 + 1, assign.env = loop)
odd <- list(
  raw = as.raw(0:255), compiled = compiler::cmpfun(function(x, ...) { for (i in x) if (i) g(i)(y ~ x); x }),
  library = lm, primitive = sum, special = `if`, loop = loop, base = .BaseNamespaceEnv, empty = emptyenv(),
  package = as.environment("package:stats"), s4 = new("Point", x = 1), r5 = Account$new(x = 1), complex = 1i,
  formula = y ~ x | z, call = quote(f(x, )), expression = expression(a, 1), pointer = new("externalptr"),
  model = glm(rt ~ condition, data = d), long = 1:2e9, down = 5:1, texts = as.character(1:9), none = NULL,
  table = table(d$subject, d$response), time = as.POSIXlt(Sys.time()), pairs = pairlist(a = 1, 2),
  sparse = Matrix::Diagonal(3), connection = stdout(), dots = (function(...) environment())(1, 2),
  notes = list(list(), NULL, "a \"b\"\n\\", NA_character_, ""), nothing = data.frame()
)
list2env(odd, globalenv())
many <- paste0("x", 1:1500); for (name in many) assign(name, 1)
everything <- c(names(odd), many, "d")
suppressWarnings({
  save(list = everything, file = "binary.RData")
  save(list = setdiff(everything, "long"), file = "old.RData", version = 2)
  save(list = everything, file = "text.RData", ascii = TRUE)
  writeBin(serialize(c(odd, list(d = d)), NULL, xdr = FALSE), "native.rds")
})
saveRDS(d, "hexadecimal.rds", ascii = NA, compress = FALSE)
save(raw, compiled, file = "none.RData")

t <- data.frame(down = 3:1, sorted = sort(c(2.5, 1, 2)), deferred = as.character(c(1.5, NA, 20)))
bits <- as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, rep(0, 7), 128, rep(255, 8)))
t$long <- structure(readBin(bits, "double", 3, endian = "little"), class = "integer64")
t$flag <- c(TRUE, NA, FALSE); t$count <- c(1L, NA, -3L); t$zero <- c(-0, 0, NaN)
t$level <- addNA(factor(c("b", NA, "a"), c("b", "a"))); t$rank <- ordered(c("10", "9", "9"), c("10", "9"))
t$day <- as.Date(c("2024-02-29", NA, "1960-01-01")); t$moment <- as.POSIXct("2024-01-02 03:04:05", "UTC")
t$wait <- as.difftime(c(0.5, 1, NA), units = "mins"); t$keys <- list("f", c("f", "j"), NULL)
t$latin <- iconv(c("\u00e9", "a", "b"), "UTF-8", "latin1"); t$bytes <- as.raw(1:3); t$wide <- diag(3)
t$packed <- data.frame(a = 1:3); t$clock <- as.POSIXlt(t$moment); t$tools <- list(sum, loop, lm)
t$age <- structure(c(21, 999, -2), na_values = 999, na_range = c(-Inf, -1), labels = c(refused = 999),
                   class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
t$cue <- structure(c(2L, 0L, 1L), labels = c(speed = 1L, accuracy = 2L), class = "haven_labelled")
t$sex <- structure(c("m", "x", "f"), labels = c(male = "m", female = "f"), na_values = "x")
saveRDS(structure(t, class = c("data.table", "data.frame"), .internal.selfref = odd$pointer), "types.rds")

each <- split(d[-1], d$subject)
saveRDS(each, "named.rds"); saveRDS(unname(each), "numbered.rds"); saveRDS(split(d, d$subject), "split.rds")
saveRDS(by(d, d$subject, identity), "by.rds")
people <- lapply(names(each), function(id) list(subject = id, trials = each[[id]], fit = odd$model))
save(people, raw, file = "people.RData")
nested <- data.frame(subject = names(each)); nested$data <- unname(each); saveRDS(nested, "nested.rds")
saveRDS(list(raw = d, clean = d[-1, ]), "copies.rds")
saveRDS(list(ages = data.frame(subject = names(each), age = 1:3), trials = d), "kinds.rds")
saveRDS(as.matrix(d), "matrix.rds"); saveRDS(c(as.list(d), n = 72), "vectors.rds")
saveRDS(list(each[[1]], "withdrew", each[[3]][c("rt", "response", "stimulus")]), "gaps.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("needs R: apt install r-base-core")
    folder = tmp_path_factory.mktemp("r")
    (folder / "t.csv").write_text(as_csv(experiment()), encoding="utf-8")
    (folder / "write.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True, capture_output=True)
    return folder


def table_in(folder, name):
    with opened_files(spec := FileSpec(path=name), folder) as (file,):
        return read_table(file, spec, Wanted(everything=True))


@pytest.mark.parametrize("name", ["binary.RData", "old.RData", "text.RData", "native.rds", "hexadecimal.rds"])
def test_nothing_beside_the_trials_stops_them_from_being_read(folder, name):
    assert_is_experiment(load(folder, name))


def test_a_file_without_a_table_is_not_called_damaged(folder):
    with pytest.raises(InputError, match="no data frame or list of them, but only 'raw', 'compiled'"):
        load(folder, "none.RData")


def test_each_class_of_column_is_read_as_r_shows_it(folder):
    table = table_in(folder, "types.rds")
    assert cells(table) == {
        "down": ["3", "2", "1"],
        "sorted": ["1", "2", "2.5"],
        "deferred": ["1.5", "", "20"],
        "long": [str(2**53 + 1), "", "-1"],
        "flag": ["true", "", "false"],
        "count": ["1", "", "-3"],
        "zero": ["0", "0", ""],
        "level": ["b", "", "a"],
        "rank": ["10", "9", "9"],
        "day": ["2024-02-29", "", "1960-01-01"],
        "moment": ["2024-01-02T03:04:05.000"] * 3,
        "wait": ["30", "60", ""],
        "keys": ["f", "['f', 'j']", ""],
        "latin": ["é", "a", "b"],
        "packed.a": ["1", "2", "3"],
        "tools": ["", "", ""],
        "age": ["21", "", ""],
        "cue": ["accuracy", "0", "speed"],
        "sex": ["male", "", "female"],
    }
    orders = [table.columns[name].order for name in ("level", "rank", "cue")]
    assert orders == [("b", "a"), ("10", "9"), ("0", "speed", "accuracy")]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("named.rds", {"subject": "element", "object": "all"}),
        ("split.rds", {}),
        ("by.rds", {}),
        ("people.RData", {}),
        ("nested.rds", {}),
        ("kinds.rds", {}),
        ("copies.rds", {"object": "raw"}),
        ("matrix.rds", {}),
        ("vectors.rds", {}),
    ],
)
def test_each_way_that_r_holds_trials(folder, name, keys):
    assert_is_experiment(load(folder, name, **keys))


def test_the_tables_of_an_unnamed_list_are_numbered(folder):
    trials = load(folder, "numbered.rds", subject="element")
    assert trials.subjects == ("1", "2", "3")
    np.testing.assert_array_equal(trials.subject, np.repeat([0, 1, 2], 24))


def test_tables_that_may_be_copies_are_stacked_only_on_request(folder):
    with pytest.raises(InputError, match=r"'all', 'raw', 'clean'.*`data.object`"):
        load(folder, "copies.rds")


def test_what_a_list_s_tables_lack_is_told_with_its_place(folder):
    with pytest.raises(InputError, match="element 3, row 1: 'condition' is missing"):
        load(folder, "gaps.rds", subject="element")
