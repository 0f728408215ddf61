import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.contrasts import model_columns
from hlba_hpc.inputs.schema.formula import parse_formula

LEVELS = {"a": ("a1", "a2"), "b": ("b1", "b2", "b3"), "c": ("c1", "c2"), "x": None}
TABLE = dict(zip("abc", np.indices((2, 3, 2)).reshape(3, -1), strict=True)) | {"x": np.arange(1.0, 13)}

# colnames(model.matrix(formula)) in R 4.2.2, without the factors' names
R_COLUMNS = {
    "~ a*b": "1 a2 b2 b3 a2:b2 a2:b3",
    "~ 0 + a + b": "a1 a2 b2 b3",
    "~ 0 + a*b": "a1 a2 b2 b3 a2:b2 a2:b3",
    "~ 0 + b:a": "b1:a1 b2:a1 b3:a1 b1:a2 b2:a2 b3:a2",
    "~ a + a:b": "1 a2 a1:b2 a2:b2 a1:b3 a2:b3",
    "~ a:b + b": "1 b2 b3 a2:b1 a2:b2 a2:b3",
    "~ 0 + x + x:a + b": "x b1 b2 b3 x:a2",
    "~ x*a": "1 x a2 x:a2",
    "~ (a+b+c)^2 - a:b": "1 a2 b2 b3 c2 a2:c2 b2:c2 b3:c2",
    "~ 0 + (c+b):a": "c1:a1 c2:a1 c1:a2 c2:a2 b2:a1 b3:a1 b2:a2 b3:a2",
    "~ a:b + a:c - 1": "a1:b1 a2:b1 a1:b2 a2:b2 a1:b3 a2:b3 a1:c2 a2:c2",
    "~ x:a + a:b": "1 x:a1 x:a2 a1:b2 a2:b2 a1:b3 a2:b3",
}


def r_column(name):
    """Under treatment coding, R's name for a column says what it multiplies."""
    parts = [p for p in name.split(":") if p != "1"]
    values = [TABLE["x"] if p == "x" else TABLE[p[0]] == LEVELS[p[0]].index(p) for p in parts]
    return np.prod([np.ones(12), *values], axis=0)


@pytest.mark.parametrize(("formula", "names"), R_COLUMNS.items())
def test_columns_are_those_of_r(formula, names):
    ours = [column.values(TABLE, 12) for column in model_columns(parse_formula(formula), LEVELS)]
    np.testing.assert_array_equal(ours, [r_column(name) for name in names.split()])


def test_effect_coding_is_contr_sum():
    columns = model_columns(parse_formula("~ b"), LEVELS, "effect")
    assert [column.label for column in columns] == ["", "b1-mean", "b2-mean"]
    values = [column.values({"b": np.arange(3)}, 3).tolist() for column in columns]
    assert values == [[1, 1, 1], [1, 0, -1], [0, 1, -1]]


def test_factors_with_the_same_levels_are_named():
    columns = model_columns(parse_formula("~ cue + load"), dict.fromkeys(["cue", "load"], ("no", "yes")))
    assert [column.label for column in columns] == ["", "cue=yes-no", "load=yes-no"]


@pytest.mark.parametrize(
    ("text", "intercept", "terms"),
    [
        ("~1", True, ()),
        ("~ -1 + a", False, (("a",),)),
        ("~ 0 + a + 1", True, (("a",),)),
        ("~ b:a + a + a:b", True, (("a",), ("b", "a"))),
        ("~ `set size`:größe + key.resp", True, (("key.resp",), ("set size", "größe"))),
    ],
)
def test_terms(text, intercept, terms):
    formula = parse_formula(text)
    assert (formula.intercept, formula.terms) == (intercept, terms)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("b ~ a", "starts with ~"),
        ("~", "ends where"),
        ("~ a +", "ends where"),
        ("~ 0", "no terms"),
        ("~ (a + b", "isn't closed"),
        ("~ set size", "backticks"),
        ("~ a + (1 | subject)", "already varies"),
        ("~ a + (1 + a || participant_id)", "already varies"),
        ("~ a + (1|item)", "crossed or nested random effects, such as one for each item,.*`. item`"),
        ("~ a + (a | subject) + (1 | word)", "one for each word"),
        ("~ (1 | subject/session) + a", "one for each session"),
        ("~ a + ` `", "unexpected"),
        ("~ a/b", "a:b"),
        ("~ log(x)", "function"),
        ("~ x^2", "doesn't square"),
        ("~ 0:a", "interaction"),
        ("~ 2", "unexpected"),
        ("~ .", "unexpected"),
        ("~" + "(" * 500 + "a" + ")" * 500, "nested"),
        ("~" + "*".join("abcdefghijklmnopqrstuvwxyz"), "more than 256 terms"),
    ],
)
def test_bad_formulas_say_why(text, words):
    with pytest.raises(InputError, match=words):
        parse_formula(text)
