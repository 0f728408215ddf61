import dataclasses
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar, get_args, get_type_hints

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typing_extensions import TypeAliasType

from hlba_hpc.arrays import Floats
from hlba_hpc.results.storage import codec
from hlba_hpc.results.storage.format import DATASETS
from hlba_hpc.results.storage.hdf5 import encode, opened
from hlba_hpc.results.storage.result import Result
from tests.commands import assert_same


class Pair(NamedTuple):
    left: Floats
    right: int


@dataclass(frozen=True)
class Everything:
    number: float
    seed: int
    flag: bool
    kind: Literal["a", "b"]
    absent: Floats | None
    present: Pair | None
    none_at_all: tuple[str, ...]
    many: tuple[Pair, ...]
    mixed: tuple[str, float]
    arrays: dict[str, Floats]
    added_later: int = 7


def through_a_file(folder, parts, hint):
    (folder / "file").write_bytes(encode("test", {"value": parts}))
    with opened(folder / "file", "test") as file:
        return codec.read(file["value"], hint)


def test_every_kind_of_value_comes_back_with_its_type(tmp_path):
    pairs = tuple(Pair(np.full(2, k / 3), k) for k in range(12))
    arrays = {
        "z": np.array([np.nan, -np.inf]),
        "empty": np.empty((0, 3)),
        "keys": np.array([2**64 - 1], np.uint64),
        "flags": np.array([True, False]),
        "large": np.arange(30_000, dtype=np.int32).reshape(3, -1),
    }
    value = Everything(0.1, 2**63 - 1, True, "b", None, pairs[1], (), pairs, ("x", 0.5), arrays)
    back = through_a_file(tmp_path, value, Everything)
    assert_same(back, value, skip=())
    assert [type(part) for part in vars(back).values()] == [type(part) for part in vars(value).values()]
    older = {name: part for name, part in vars(value).items() if name != "added_later"}
    assert through_a_file(tmp_path, older, Everything).added_later == 7


@dataclass(frozen=True)
class Leaf:
    values: Floats
    number: float
    flag: bool
    texts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Tree:
    leaf: Leaf
    row: tuple[Leaf, ...]
    named: dict[str, Leaf]
    inner: "Tree | None" = None


def test_nested_dataclasses_come_back_whole(tmp_path):
    row = tuple(Leaf(np.array([x, 1.0]), x, x > 0) for x in (np.inf, -np.inf, np.nan))
    bare = Tree(Leaf(np.array(0.5), 0.0, False, ("a", "")), (), {})
    tree = Tree(row[0], row, {"z": row[1], "a": row[2]}, bare)
    back = through_a_file(tmp_path, tree, Tree)
    assert_same(back, tree, skip=())
    assert (type(back.leaf.number), type(back.leaf.flag)) == (float, bool)
    assert type(back.inner.leaf.values) is np.ndarray


# What the `type` statement makes, in a form that Python 3.11 can read. From NumPy 2.5, `NDArray` is such.
A = TypeVar("A")
Array = TypeAliasType("Array", np.ndarray[Any, np.dtype[A]], type_params=(A,))
Vector = TypeAliasType("Vector", Array[np.float64])
Nothing = TypeAliasType("Nothing", None)
X = np.array([0.5, np.inf])


@pytest.mark.parametrize(
    ("hint", "value"),
    [
        (Array, X),
        (Array[np.float64], X),
        (Vector, X),
        (Vector | None, X),
        (Vector | None, None),
        (Nothing | Vector, X),
        (tuple[int, Vector], (1, X)),
        (list[Vector], [X, X]),
        (dict[str, Vector], {"a": X}),
        (tuple[Vector, ...], (X, X)),
        (tuple[Vector, ...], ()),
        (tuple[str, ...], ("a", "b")),
        (tuple[Pair, ...] | None, (Pair(X, 1),)),
        (dict[str, tuple[Vector, ...] | None], {"a": (X,), "b": None}),
    ],
)
def test_an_alias_is_read_as_what_it_stands_for(tmp_path, hint, value):
    back = through_a_file(tmp_path, value, hint)
    assert type(back) is type(value)
    assert_same(back, value)


@pytest.mark.parametrize("hint", [Any, float, A])
def test_an_array_never_comes_back_as_a_list(tmp_path, hint):
    (tmp_path / "file").write_bytes(encode("test", {"value": X}))
    with opened(tmp_path / "file", "test") as file, pytest.raises(TypeError, match="/value holds an array"):
        codec.read(file["value"], hint)


TEXT = st.sampled_from(["", ".", "..", "/", "a/b", "%", "%2E", "é", "007", " "]) | st.text(
    st.characters(exclude_characters="\0")
)


@given(st.dictionaries(TEXT, st.lists(TEXT, max_size=3).map(tuple), max_size=5))
def test_any_text_survives_as_a_key_or_a_value(tmp_path_factory, texts):
    back = through_a_file(tmp_path_factory.getbasetemp(), texts, dict[str, tuple[str, ...]])
    assert list(back.items()) == list(texts.items())


def test_a_renamed_field_keeps_its_stored_name_and_an_unlisted_one_is_refused(tmp_path, monkeypatch):
    @dataclass
    class Renamed:
        autocorrelation: float

    monkeypatch.setitem(DATASETS, Renamed, {"memory": "autocorrelation"})
    assert through_a_file(tmp_path, Renamed(0.5), dict[str, float]) == {"memory": 0.5}
    assert through_a_file(tmp_path, {"memory": 0.5}, Renamed) == Renamed(0.5)
    monkeypatch.setitem(DATASETS, Renamed, {"memory": "memory"})
    with pytest.raises(NotImplementedError, match="differ in autocorrelation, memory"):
        through_a_file(tmp_path, Renamed(0.5), Renamed)


def test_every_class_in_a_result_has_stated_names():
    def classes(hint):
        if dataclasses.is_dataclass(hint):
            return {hint}.union(*map(classes, get_type_hints(hint).values()))
        return set().union(*map(classes, get_args(hint)))

    assert classes(Result) == set(DATASETS)
