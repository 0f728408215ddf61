"""Any input gives a result or an InputError."""

import contextlib

import numpy as np
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.build import build_design
from hlba_hpc.inputs.schema.formula import parse_formula
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.schema.validation import validate_study
from hlba_hpc.inputs.study.study import Study, study_from_frame
from tests.studies import DATA, rich_table

VARIABLES = ["condition", "difficulty", "stimulus", "coherence", "match", "accumulator"]
EVERY_COLUMN = {"b": "~ condition + difficulty + stimulus + coherence", "between": {"A": "~ group + age"}}
TRIALS = study_from_frame(rich_table(), {"m": EVERY_COLUMN}, data=DATA).trials
STUDY = """\
data: {path: x.csv, rt_range: [0.1, 5], recode: {pace: {column: condition, levels: {slow: [a, b]}}}}
models:
  m: &m
    b: {formula: ~ 0 + condition, increasing: [speed, neutral, accuracy]}
    v: {formula: ~ match * coherence, link: identity, coding: effect}
    sv: ~ 0 + match
    contaminant: ~ 1
    fixed: {"sv[error]": 1}
    between: {t0: ~ group}
    covariance: [[b, A], [v]]
    priors: {v: {mean: 1, sd: 2}, effects: {sd: 0.5}, nu: 3}
  n: {<<: *m, truncated: true}
samplers: [smc, pmwg]
smc: {preset: paper, particles: 20}
cluster: {ranks: 2}
contaminant_window: [0, 3]
simulate: {mean: {b: 1}, sd: 0.1, correlations: [[b, A, 0.5]]}
"""

formulas = st.recursive(
    st.sampled_from(VARIABLES),
    lambda inner: st.builds("({}{}{})".format, inner, st.sampled_from("++:*-"), inner),
    max_leaves=4,
).flatmap(lambda body: st.sampled_from([f"~ {body}", f"~ 0 + {body}"]))
words = st.sampled_from(
    ["b", "B", "v", "all", "formula", "sv[error]", "scale", "preset", "~ group", "1e999", ""]
)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | words | formulas,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(words | st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=5,
)


def places(value, key=()):
    yield key
    if isinstance(value, dict | list):
        for part in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[part], (*key, part))


def load(text):
    given, source = parse_yaml(text, "s.yaml")
    spec = validate_study(given, source)
    if set(spec.columns) <= TRIALS.factors.keys() | TRIALS.covariates.keys():
        return Study(spec, TRIALS, source).fits()
    return None


def test_the_study_that_is_damaged_below_is_sound():
    assert len(load(STUDY)) == 16


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from([*"~+-:*^()`01 2|.", "a", "b"])).map("".join))
def test_any_formula(text):
    with contextlib.suppress(InputError):
        formula = parse_formula("~" + text)
        assert formula.intercept or formula.terms


@settings(max_examples=150)
@given(
    st.integers(0, len(STUDY)),
    st.integers(0, 8),
    st.text(max_size=4) | st.text("[]{}:,&*!?|>-#'\"\\%\n\t <=", max_size=4),
)
def test_any_damage_to_the_text(start, length, insert):
    with contextlib.suppress(InputError):
        assert load(STUDY[:start] + insert + STUDY[start + length :]) != []


@settings(max_examples=200)
@given(st.sampled_from(list(places(yaml.safe_load(STUDY)))[1:]), anything)
def test_any_value_at_any_key(key, value):
    section = study = yaml.safe_load(STUDY)
    for part in key[:-1]:
        section = section[part]
    section[key[-1]] = value
    with contextlib.suppress(InputError):
        assert load(yaml.safe_dump(study)) != []


@settings(max_examples=100)
@given(formulas, formulas)
def test_an_accepted_model_has_full_rank_on_its_trials(b, v):
    with contextlib.suppress(InputError):
        spec = validate_study(*parse_yaml(f"data: {{}}\nmodels: {{m: {{b: '{b}', v: '{v}'}}}}", "s"))
        design = build_design(spec.models["m"], TRIALS, (0, 3), spec.preset)
        assert len(set(design.parameters)) == len(design.parameters)
        for quantity in (design.quantities["b"], design.quantities["v"]):
            matrix = quantity.rows[quantity.index[design.cell].ravel()]
            assert np.linalg.matrix_rank(matrix) == matrix.shape[1]
