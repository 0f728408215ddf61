from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hlba_hpc.arrays import Floats
from hlba_hpc.results import codec
from hlba_hpc.results.storage import encode, opened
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


TEXT = st.sampled_from(["", ".", "..", "/", "a/b", "%", "%2E", "é", "007", " "]) | st.text(
    st.characters(exclude_characters="\0")
)


@given(st.dictionaries(TEXT, st.lists(TEXT, max_size=3).map(tuple), max_size=5))
def test_any_text_survives_as_a_key_or_a_value(tmp_path_factory, texts):
    back = through_a_file(tmp_path_factory.getbasetemp(), texts, dict[str, tuple[str, ...]])
    assert list(back.items()) == list(texts.items())
