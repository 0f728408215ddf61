import numpy as np
import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.inputs.reading.tables import HEADER, assert_is_experiment, experiment, in_ms, read


def with_cells(response=None, rt=None, rows=None):
    """The experiment with other cells on line 32, a trial of subject 12."""
    rows = rows or experiment()
    rows[30][3:5] = [rows[30][3] if response is None else response, rows[30][4] if rt is None else rt]
    return rows


def test_milliseconds_are_refused_until_stated(tmp_path):
    with pytest.raises(InputError, match=r"such as 400, look like milliseconds. Add `rt_unit: ms`"):
        read(tmp_path, in_ms(experiment()))
    assert_is_experiment(read(tmp_path, in_ms(experiment()), rt_unit="ms"))
    with pytest.raises(InputError, match="like seconds"):
        read(tmp_path, experiment(), rt_unit="ms")


def test_one_session_in_milliseconds_is_refused(tmp_path):
    rows = experiment()
    rows[36:48] = in_ms(rows[36:48])
    with pytest.raises(InputError, match=r"line 38: .*subject '12'.*milliseconds"):
        read(tmp_path, rows, rt_range=[0.1, 5])


def test_slow_tasks_are_read_as_seconds(tmp_path):
    def slowed(factor):
        return [[*row[:4], str(float(row[4]) * factor)] for row in experiment()]

    assert read(tmp_path, slowed(10)).warnings == ()
    assert read(tmp_path, slowed(60), rt_unit="s").rt.min() == 24


@pytest.mark.parametrize("rt", ["-1", "0", "-999", "Inf"])
def test_an_impossible_time_is_refused_and_both_remedies_work(tmp_path, rt):
    with pytest.raises(InputError, match=f"line 32: the response time is {rt}.*timeouts.*exclude"):
        read(tmp_path, with_cells(rt=rt))
    for remedy in ({"rt_range": [0.1, 30]}, {"timeouts": {"rt": [rt]}}, {"exclude": {"rt": [rt]}}):
        trials = read(tmp_path, with_cells(rt=rt), **remedy)
        assert (len(trials.rt), list(trials.excluded.values())) == (71, [{"12": 1}])


@pytest.mark.parametrize("rt", ["0.004", "0.12", "412"])
def test_a_lone_very_fast_or_slow_response_is_kept(tmp_path, rt):
    trials = read(tmp_path, with_cells(rt=rt))
    assert (trials.rt[30], trials.warnings) == (float(rt), ())


def test_a_range_that_seems_to_be_in_milliseconds_gets_a_warning(tmp_path):
    (warning,) = read(tmp_path, in_ms(experiment()), rt_unit="ms", rt_range=[0, 1200]).warnings
    assert "Did you mean 1.2?" in warning


def test_the_range_is_in_seconds_and_counted_by_side(tmp_path):
    trials = read(tmp_path, in_ms(experiment()), rt_unit="ms", rt_range=[0.497, 1.273])
    assert (trials.rt.min(), trials.rt.max()) == (0.497, 1.273)
    assert trials.excluded == {
        "rt below 0.497 s": {"007": 3, "12": 2, "Zoë": 2},
        "rt above 1.273 s": {"007": 2, "12": 2, "Zoë": 2},
    }
    with pytest.raises(InputError, match=r"no trial is left.*is in seconds"):
        read(tmp_path, in_ms(experiment()), rt_unit="ms", rt_range=[150, 5000])


@pytest.mark.parametrize(
    ("response", "rt"), [("", ""), ("NA", "NA"), ("None", ""), ("null", "null"), ("", "0"), ("", "1.98")]
)
def test_an_unanswered_trial_is_refused_or_censored_or_counted(tmp_path, response, rt):
    rows = with_cells(response, rt)
    with pytest.raises(InputError, match=r"line 32: .* is missing.*missing: exclude.*deadline"):
        read(tmp_path, rows)
    censored = read(tmp_path, rows, deadline=2, rt_range=[0.1, 2])
    assert (censored.response[30], censored.rt[30], censored.responses) == (TIMEOUT, 2, ("left", "right"))
    assert (len(censored.rt), censored.excluded, censored.warnings) == (72, {}, ())
    dropped = read(tmp_path, rows, missing="exclude")
    assert (len(dropped.rt), list(dropped.excluded.values())) == (71, [{"12": 1}])


@pytest.mark.parametrize(("response", "rt"), [("left", ""), ("", "0.6")])
def test_a_lost_value_is_no_time_out(tmp_path, response, rt):
    with pytest.raises(InputError, match=r"line 32: .* is missing.*A time-out has no response"):
        read(tmp_path, with_cells(response, rt), deadline=2)


def test_a_code_for_no_response_can_be_stated(tmp_path):
    rows = with_cells("timeout", "2.003")
    assert read(tmp_path, rows, deadline=2, no_response="timeout").response[30] == TIMEOUT


def test_a_late_response_is_censored_aloud(tmp_path):
    trials = read(tmp_path, with_cells(rt="2.4"), deadline=2)
    assert (trials.response[30], trials.rt[30]) == (TIMEOUT, 2)
    assert "1 response came at or after the deadline" in trials.warnings[0]


def test_a_deadline_column_is_in_the_unit_of_the_times(tmp_path):
    rows = [[*row, "1500" if i % 2 else "2500"] for i, row in enumerate(in_ms(experiment()))]
    rows[0][5] = "Inf"
    trials = read(tmp_path, with_cells("", "", rows), [*HEADER, "limit"], rt_unit="ms", deadline="limit")
    np.testing.assert_array_equal(trials.deadline[:3], [np.inf, 1.5, 2.5])
    assert (trials.response[30], trials.rt[30]) == (TIMEOUT, 2.5)
    with pytest.raises(InputError, match="same unit"):
        read(tmp_path, [[*row, "1500"] for row in experiment()], [*HEADER, "limit"], deadline="limit")


@pytest.mark.parametrize(("deadline", "message"), [(2000, "Did you mean 2?"), (0.2, "nearly every trial")])
def test_a_deadline_in_the_wrong_unit_is_refused(tmp_path, deadline, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, experiment(), deadline=deadline)


def test_a_range_in_milliseconds_is_blamed_and_not_the_deadline(tmp_path):
    with pytest.raises(InputError, match=r"`data\.rt_range` is in seconds"):
        read(
            tmp_path,
            [*in_ms(experiment()), ["12", "speed", "left", "", ""]],
            rt_unit="ms",
            deadline=2,
            rt_range=[200, 3000],
        )
