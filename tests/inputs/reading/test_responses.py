import pytest

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from tests.inputs.reading.tables import HEADER, assert_is_experiment, experiment, read, texts

MARKED = ["subject", "condition", "acc", "response", "rt"]


def marked(rows, yes="1", no="0"):
    """The rows with their stimulus replaced by whether the response was correct."""
    return [[*row[:2], yes if row[2] == row[3] else no, *row[3:]] for row in rows]


def renamed(column, names, rows=None):
    return [[*row[:column], names[row[column]], *row[column + 1 :]] for row in rows or experiment()]


def four_choices():
    return [
        [*row[:2], "wxyz"[i % 4], "wxyz"[(i + (i % 5 == 0)) % 4], row[4]]
        for i, row in enumerate(experiment())
    ]


@pytest.mark.parametrize(
    "keys", [{}, {"stimulus": None}, {"responses": ["left", "right"]}, {"correct": "acc"}], ids=str
)
def test_a_stray_key_never_becomes_an_accumulator(tmp_path, keys):
    rows = experiment()
    rows[30][3] = "space"
    table = (marked(rows), MARKED) if "correct" in keys else (rows, HEADER)
    with pytest.raises(InputError, match=r"line 32: stray response 'space' \(1 trial.*exclude"):
        read(tmp_path, *table, **keys)
    trials = read(tmp_path, *table, **keys, exclude={"response": ["space"]})
    assert (trials.responses, trials.excluded) == (("left", "right"), {"response is space": {"12": 1}})


def test_a_stray_key_is_found_even_if_it_was_correct_or_is_common(tmp_path):
    with pytest.raises(InputError, match="line 74: stray response 'space'"):
        read(tmp_path, [*experiment(), ["12", "speed", "space", "space", "3.2"]])
    with pytest.raises(InputError, match="stray response 'Timeout'"):
        read(tmp_path, experiment() + [["12", "speed", "left", "Timeout", "2"]] * 20, stimulus=None)


def test_swapped_keys_are_pointed_out(tmp_path):
    rows = experiment() * 4
    rows[:24] = rows[72:96] = rows[144:168] = rows[216:240] = renamed(3, {"left": "right", "right": "left"})[
        :24
    ]
    (warning,) = read(tmp_path, rows).warnings
    assert "far below chance for subject '007'" in warning


def test_a_response_that_is_never_correct_must_be_stated(tmp_path):
    rows = [[*row[:3], "unsure" if i % 4 == 0 else row[3], row[4]] for i, row in enumerate(experiment())]
    with pytest.raises(InputError, match="18 trials, never correct"):
        read(tmp_path, rows)
    trials = read(tmp_path, rows, responses=["unsure", "right", "left", "other"])
    assert texts(trials.responses, trials.response) == [row[3] for row in rows]
    assert texts(trials.responses, trials.stimulus) == [row[2] for row in rows]
    assert trials.responses == ("unsure", "right", "left", "other")
    assert "Nobody gave the response 'other'" in trials.warnings[0]


def test_four_responses_each_get_an_accumulator(tmp_path):
    for keys in ({}, {"stimulus": None}):
        trials = read(tmp_path, four_choices(), **keys)
        assert trials.responses == tuple("wxyz")
        assert texts(trials.responses, trials.response) == [row[3] for row in four_choices()]


def test_a_subject_with_one_response_is_kept_with_a_warning(tmp_path):
    trials = read(
        tmp_path, [[*row[:3], "left" if row[0] == "12" else row[3], row[4]] for row in experiment()]
    )
    assert len(trials.subjects) == 3
    assert "The only response of subject '12' is 'left'" in trials.warnings[0]
    with pytest.raises(InputError, match="the responses are 'left'"):
        read(tmp_path, renamed(3, {"left": "left", "right": "left"}))


@pytest.mark.parametrize(
    "words", [("1", "0"), ("TRUE", "FALSE"), ("1.0", "0.0"), ("correct", "error"), ("y", "n")]
)
def test_correctness_stands_in_for_the_stimulus(tmp_path, words):
    assert_is_experiment(read(tmp_path, marked(experiment(), *words), MARKED, correct="acc"))


def test_correctness_is_refused_where_it_cannot_name_the_stimulus(tmp_path):
    with pytest.raises(InputError, match="holds '2'"):
        read(tmp_path, marked(experiment(), "1", "2"), MARKED, correct="acc")
    with pytest.raises(InputError, match="line 2: after an error among 4 responses"):
        read(tmp_path, marked(four_choices()), MARKED, correct="acc")


@pytest.mark.parametrize(("response", "rt"), [("response", "1.98"), ("response", ""), (None, "")])
def test_correct_races_error_after_a_time_out(tmp_path, response, rt):
    rows = marked(experiment())
    rows[1][2:] = ["0", "", rt]
    trials = read(tmp_path, rows, MARKED, correct="acc", deadline=2, response=response)
    assert (trials.responses, list(trials.response[:3])) == (("correct", "error"), [1, TIMEOUT, 0])
    assert not trials.stimulus.any()
    assert ["response bias" in warning for warning in trials.warnings] == [True] * bool(response)


def test_an_unscored_screen_is_no_time_out_where_time_outs_are_scored(tmp_path):
    rows = marked(experiment())
    rows[0][2:], rows[1][2:] = ["", "", ""], ["0", "None", ""]
    with pytest.raises(InputError, match="line 2: 'acc' is missing"):
        read(tmp_path, rows, MARKED, correct="acc", deadline=2)
    trials = read(tmp_path, rows, MARKED, correct="acc", deadline=2, missing="exclude")
    assert (list(trials.response).count(TIMEOUT), trials.excluded) == (1, {"acc is missing": {"007": 1}})


def test_fixations_taken_for_time_outs_get_a_warning(tmp_path):
    rows = [each for row in experiment() for each in ([*row[:3], "null", "null"], row)]
    (warning,) = read(tmp_path, rows, deadline=2).warnings
    assert warning.startswith("50% of the trials are time-outs")


def test_a_table_without_its_errors_gets_a_warning(tmp_path):
    (warning,) = read(
        tmp_path, marked(experiment() * 4), MARKED, correct="acc", exclude={"acc": [0]}
    ).warnings
    assert warning.startswith("No response is an error")


def test_a_table_may_lack_the_stimulus_unless_the_study_names_it(tmp_path):
    assert set(read(tmp_path, marked(experiment()), MARKED).stimulus) == {-1}
    with pytest.raises(InputError, match="no column 'stimulus'"):
        read(tmp_path, marked(experiment()), MARKED, stimulus="stimulus")


def test_keys_are_mapped_to_stimuli_with_a_recode(tmp_path):
    rows = renamed(3, {"left": "z", "right": "m"})
    with pytest.raises(InputError, match="are not named like the stimuli"):
        read(tmp_path, rows)
    side = {"column": "response", "levels": {"left": ["z"], "right": ["m"]}}
    assert_is_experiment(read(tmp_path, rows, recode={"response": side}))
    assert_is_experiment(read(tmp_path, rows, recode={"side": side}, response="side"))
    rows[3][3], rows[4][3:] = "q", ["None", ""]
    with pytest.raises(InputError, match=r"line 5: .* has no level for 'q'\."):
        read(tmp_path, rows, recode={"response": side}, deadline=2)


def test_a_stimulus_that_is_no_response_is_refused(tmp_path):
    rows = experiment()
    rows[7][2] = "catch"
    with pytest.raises(InputError, match="line 9: 'stimulus' has 'catch'"):
        read(tmp_path, rows)
    rows[7][2] = "NA"
    with pytest.raises(InputError, match="line 9: 'stimulus' is missing"):
        read(tmp_path, rows)


@pytest.mark.parametrize(
    ("stimuli", "responses"),
    [
        (("1", "2"), ("1.0", "2.0")),
        (("f", "j"), ("F", "['j']")),
        (("NA", "None"), ("NA", "None")),
        ("Aa", "Aa"),
    ],
)
def test_responses_meet_their_stimuli_across_spellings(tmp_path, stimuli, responses):
    rows = renamed(2, dict(zip(("left", "right"), stimuli, strict=True)))
    rows = renamed(3, dict(zip(("left", "right"), responses, strict=True)), rows)
    trials = read(tmp_path, rows, responses=list(stimuli) if stimuli == "Aa" else None)
    assert trials.responses == tuple(stimuli)
    assert list(trials.response == trials.stimulus) == [i % 5 != 0 for i in range(72)]


@pytest.mark.parametrize("keys", ["abc", "acb"])
def test_two_swapped_keys_of_three_are_warned_of(tmp_path, keys):
    rows = [[1, "speed", "abc"[i % 3], keys[(i + (i % 7 == 0)) % 3], 0.4 + i / 1000] for i in range(300)]
    swapped = "When 'b' is correct, the commonest response is 'c'."
    assert any(text.startswith(swapped) for text in read(tmp_path, rows).warnings) == (keys == "acb")
