import math

import pytest

from hlba_hpc.inputs.schema.grid import Effect
from hlba_hpc.results.analysis.comparison import Row
from hlba_hpc.results.analysis.inclusion import inclusion


@pytest.mark.parametrize(("ceiling", "reliable"), [(-50, True), (-5, False), (math.inf, False)])
def test_a_failed_model_casts_doubt_only_if_it_could_matter(ceiling, reliable):
    def row(name, value, sound, high):
        return Row(name, value, 0.1, value, 0.1, 0.0, sound, (value - 1, high), 0.0)

    rows = [row("a", 0, True, 1), row("b", -60, False, ceiling), row("c", -3, True, -2)]
    (found,) = inclusion({Effect("B", "x"): {"a": True, "b": True, "c": False}}, {r.model: r for r in rows})
    assert found.reliable == reliable
    assert found.log_bayes_factor == pytest.approx(3 - math.log(2))
