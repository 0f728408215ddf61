"""What a comparison says of doubtful evidences, and of the prior mass lost to b < A."""

import itertools
import re
from math import inf

import numpy as np
import pytest

from hlba_hpc.inference.evidence.pooling import Pooled
from hlba_hpc.results.analysis.comparison import compare


def pooled(value, below=0.3, above=0.3, reliable=True):
    return Pooled(value, 0.1, "smc", reliable, (), {}, (value - below, value + above))


def test_a_lead_of_600_survives_a_doubt_of_2():
    models = {"a": pooled(600), "b": pooled(0, above=1.98, reliable=False)}
    found = compare(models)
    assert (found.reliable, found.best_holds, found.ranking_holds) == (False, True, True)
    for words in ("b failed its checks", "ranking holds", "at least 597.7", "mode that every run missed"):
        assert words in found.verdict
    assert "Do not rely" not in found.verdict
    assert "draws" not in found.verdict
    assert "draws of b are in doubt" in compare(models, doubtful_draws=["b"]).verdict


@pytest.mark.parametrize(
    ("models", "holds", "words"),
    [
        ({"b": pooled(5, above=6, reliable=False)}, (False, False), "Do not rely.*a overlaps that of b"),
        ({"b": pooled(5), "c": pooled(0, above=11, reliable=False)}, (False, False), "that of c\\."),
        ({"b": pooled(5, above=inf, reliable=False)}, (None, None), "Do not rely.*that for b may be"),
        ({"b": pooled(5, below=inf, reliable=False)}, (True, True), "ranking holds"),
        ({"b": pooled(5, above=4, reliable=False)}, (True, True), "0.[67], which would be too close"),
        ({"b": pooled(5), "c": pooled(4, above=2, reliable=False)}, (True, False), "order of the rest"),
        ({"b": pooled(5)}, (True, True), "strong evidence. The ranking holds"),
        ({"b": pooled(5, above=inf)}, (None, None), "strong evidence.$"),
        ({}, (None, None), "one model"),
    ],
)
def test_what_the_brackets_allow(models, holds, words):
    found = compare({"a": pooled(10)} | models)
    assert (found.best_holds, found.ranking_holds) == holds
    assert re.search(words, found.verdict)


def test_a_ranking_holds_just_when_every_choice_of_ends_gives_it():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(200):
        models = {name: pooled(rng.normal(0, 4), *rng.exponential(1, 2), False) for name in "abcd"}
        corners = itertools.product(*(model.bracket for model in models.values()))
        orders = {tuple(np.argsort(corner)) for corner in corners}
        found = compare(models)
        assert found.ranking_holds == (len(orders) == 1)
        assert found.best_holds == (len({order[-1] for order in orders}) == 1)
        seen.add((found.best_holds, found.ranking_holds))
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("lead", "masses", "words"),
    [
        (1.5, (-2, -7), "b would lead a by 3.50, which is strong"),
        (1.5, (-2, -3), "a would lead b by 0.50, which is too close"),
        (0.5, (-4.4, -2.3), "a would lead b by 2.60, which is positive"),
        (4.0, (-4.4, -2.3), "a would lead b by 6.10, which is very strong"),
        (600, (-2.3, -4.4), None),
        (1.5, (-4.4, -4.4), None),
    ],
)
def test_the_limit_is_named_just_when_it_decides_something(lead, masses, words):
    models = {"a": pooled(lead), "b": pooled(0)}
    found, plain = compare(models, dict(zip("ab", masses, strict=True))), compare(models)
    assert found.limit_matters == ("`B`" in found.verdict) == bool(words)
    assert found.verdict.startswith(plain.verdict)
    assert (words or "") in found.verdict
    assert [row.log_bayes_factor for row in found.rows] == [row.log_bayes_factor for row in plain.rows]
