"""The test of a reading finds each kind of fault, its remedy works, and sound designs raise no doubt."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from tests.inputs.reading.programs import save
from tests.inputs.reading.test_programs import answered, drafted

NO_ANSWER = {"v": "~ 0 + accumulator"}


def simulated(seed=0, people=12, trials=120):
    """People differ in speed, and choose the side that was shown on 85% of the trials."""
    rng, count = np.random.default_rng(seed), people * trials
    side, right = rng.choice([-1, 1], count), rng.random(count) < 0.85
    speed = np.repeat(rng.normal(0, 0.3, people), trials)
    return pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, people + 1), trials),
            "trial": np.tile(np.arange(1, trials + 1), people),
            "cond": rng.choice(["a", "b"], count),
            "stimulus": np.where(side > 0, "right", "left"),
            "response": np.where((side > 0) == right, "right", "left"),
            "rt": (0.25 + np.exp(speed + rng.normal(-1, 0.4, count))).round(3),
        }
    )


def read(frame, model=None, **keys):
    return study_from_frame(frame, {"m": model or {}}, data=keys).trials


def doubt_and_remedy(frame, pattern, model=None, **keys):
    """Checks that there is just this warning, and returns the trials as its remedy reads them."""
    (warning,) = read(frame, model, **keys).warnings
    assert re.search(pattern, warning), warning
    if remedy := re.search("(?:put|with) `([^`]*)` under `data`", warning):
        mended = read(frame, model, **keys | yaml.safe_load(remedy[1]))
        assert mended.warnings == ()
        return mended
    return None


def two_groups(seed, name="group"):
    """Ids start again in the second group, which is smaller."""
    return pd.concat([simulated(seed).assign(**{name: "x"}), simulated(seed + 50, 7).assign(**{name: "y"})])


@pytest.mark.parametrize("seed", range(5))
def test_sound_designs_raise_no_doubt(seed):
    frame, rng = simulated(seed), np.random.default_rng(seed)
    blocked = frame.assign(cond=np.where(frame.trial > 60, "b", "a"), trial=(frame.trial - 1) % 60)
    right = frame.stimulus == frame.response
    for sound in (
        frame.assign(noise=rng.normal(size=len(frame)), item=rng.integers(20, size=len(frame))),
        frame.assign(
            hand=frame.response, points=10 * right, confidence=right + rng.integers(3, size=len(frame))
        ),
        frame.assign(trial=(frame.trial - 1) % 30),
        frame.sample(frac=1, random_state=seed),
        frame.sort_values(["subject", "rt"]),
        frame.assign(rt=frame.rt.round(2)),
        blocked,
        blocked.sort_values("cond", kind="stable"),  # The same people are slow in both halves.
        two_groups(seed, "session"),
        frame.assign(group=frame.subject % 2, number_in_group=(frame.subject - 1) // 2),
    ):
        assert read(sound).warnings == ()


@pytest.mark.parametrize("name", ["group", "Experiment", "kohorte"])
@pytest.mark.parametrize("numbered", [True, False])
def test_ids_that_start_again(name, numbered):
    frame = two_groups(1, name).drop(columns=[] if numbered else "trial")
    assert len(doubt_and_remedy(frame, "12 ids may stand for 19 people").subjects) == 19


def test_two_people_who_were_given_one_id():
    frame = simulated().replace({"subject": {5: 4}})
    doubt_and_remedy(frame, r"'trial' come more than once for 1 subject \('4'\)")


def test_one_person_who_was_given_two_ids():
    frame = simulated()
    doubt_and_remedy(frame.assign(prolific_id=frame.subject.replace(5, 4)), "11 ids for the 12 subjects")


def test_rows_that_log_a_trial_again():
    frame = simulated().assign(screen="choice")
    twice = pd.concat([frame, frame.assign(screen="feedback")]).sort_index(kind="stable")
    assert doubt_and_remedy(twice, "1,44. rows repeat").fingerprint() == read(frame).fingerprint()


@pytest.mark.parametrize("by", ["block", "trial"])
def test_practice_that_is_not_called_so(by):
    frame = simulated()
    marked = {"block": (frame.trial + 45) // 54, "trial": frame.trial.where(frame.trial < 9, frame.trial - 8)}
    mended = doubt_and_remedy(frame.assign(**{by: marked[by]}), "short block of about 8 trials")
    np.testing.assert_array_equal(mended.rt, frame.rt[frame.trial > 8])


@pytest.mark.parametrize(
    "marks",
    [{"SSD": (0.25, np.nan)}, {"ssd": (250, 0)}, {"kind": ("stop", "go")}, {"signal": ("stop_left", "no")}],
)
def test_stop_trials(marks):
    frame = simulated()
    frame = frame.assign(**{name: np.where(frame.trial % 8 == 0, *both) for name, both in marks.items()})
    np.testing.assert_array_equal(doubt_and_remedy(frame, "stop-signal").rt, frame.rt[frame.trial % 8 > 0])


def test_a_stimulus_that_the_study_does_not_name_is_refused():
    frame = simulated().rename(columns={"stimulus": "target"})
    with pytest.raises(InputError, match=r"'target' predicts 8.% .* put `stimulus: target` under"):
        read(frame, NO_ANSWER)
    assert doubt_and_remedy(frame, "'target' predicts", NO_ANSWER, stimulus=None).stimulus.min() == 0
    assert read(frame, {"v": "~ 0 + target:accumulator"}).warnings == ()


@pytest.mark.parametrize("in_file", [True, False])
def test_a_number_whose_sign_is_the_stimulus(tmp_path, in_file):
    frame = simulated()
    size = np.random.default_rng(3).uniform(0.1, 1, len(frame))
    frame = frame.assign(tilt=np.where(frame.stimulus == "left", -size, size)).drop(columns="stimulus")
    frame.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "s.yaml").write_text(yaml.dump({"data": {"path": "t.csv"}, "models": {"m": NO_ANSWER}}))
    (warning,) = (load_study(tmp_path / "s.yaml").trials if in_file else read(frame, NO_ANSWER)).warnings
    assert re.match(r"'tilt' predicts 8.% .* by its sign.*as in \[tilt\]", warning)
    assert read(frame, {"v": "~ 0 + accumulator + tilt:accumulator"}, covariates="tilt").warnings == ()


def test_a_column_that_beats_the_stimulus():
    frame = simulated()
    cue = frame.stimulus.where(frame.trial % 4 > 0, frame.stimulus.map({"left": "right", "right": "left"}))
    doubt_and_remedy(frame.assign(stimulus=cue, side=frame.stimulus), "'side' predicts 8.% .*accuracy is 6.%")


def test_keys_that_are_turned_round_in_one_block():
    frame = simulated().assign(block=lambda own: (own.trial - 1) // 30)
    turned = frame.response.map({"left": "right", "right": "left"})
    frame["response"] = frame.response.where(frame.block != 2, turned)
    doubt_and_remedy(frame, "Accuracy is 1.% where 'block' is '2'")


@pytest.mark.parametrize(
    ("change", "keys", "found"),
    [
        (lambda rt: np.log(1000 * rt), {}, "hardly vary"),
        (lambda rt: (rt - rt.mean()) / rt.std(), {"signed_rt": True}, "are under 0.15 s"),
    ],
)
def test_times_that_were_transformed(change, keys, found):
    frame = simulated()
    assert found in " ".join(read(frame.assign(rt=change(frame.rt)), **keys).warnings)


def test_errors_whose_times_were_blanked():
    frame = simulated()
    frame.loc[(frame.stimulus != frame.response) & (frame.index > 15), "rt"] = 0
    assert "response is an error" in " ".join(read(frame, timeouts={"rt": 0}).warnings)


@pytest.mark.parametrize(("names", "asks"), [(["exp1", "exp2"], True), (["session1", "session2"], False)])
def test_ids_that_start_again_in_another_file(tmp_path, names, asks):
    for seed, name in enumerate(names):
        save(tmp_path / "raw" / f"{name}_all.csv", simulated(seed))
    path = drafted(tmp_path / "raw", tmp_path)
    if asks:
        answered(path, "question_1", None, r"`from_path: '\{group\}_\*.csv'`.*`subject: \[group, subject\]`")
        keys = "  from_path: '{group}_*.csv'\n  subject: [group, subject]"
        path.write_text(re.sub("  subject: .*", keys, path.read_text()))
    assert len(load_study(path).trials.subjects) == 12 * (1 + asks)


def test_a_letter_after_the_id_is_asked_about(tmp_path):
    for (subject, late), own in simulated().assign(late=lambda f: f.trial > 60).groupby(["subject", "late"]):
        save(tmp_path / "raw" / f"{subject:02}{'AB'[late]}.csv", own.drop(columns=["subject", "late"]))
    path = answered(drafted(tmp_path / "raw", tmp_path), "from_path", "'{subject}?.csv'", r"\?.csv' gives 12")
    assert read(simulated()).rt.tolist() == load_study(path).trials.rt.tolist()


@pytest.mark.parametrize(
    ("column", "asked"),
    [
        (
            lambda f: {"task": np.where(f.trial > 40, "flanker", "simon")},
            "keeps 'flanker', and leaves out 'simon'",
        ),
        (lambda f: {"phase": np.where(f.trial > 40, "test", "training")}, "33% of the trials as no part"),
    ],
)
def test_another_part_of_the_session_is_left_out_only_after_a_question(tmp_path, column, asked):
    frame = simulated()
    path = drafted(save(tmp_path / "t.csv", frame.assign(**column(frame))), tmp_path)
    trials = load_study(answered(path, "question_1", None, asked)).trials
    np.testing.assert_array_equal(trials.rt, frame.rt[frame.trial > 40])


def test_a_picture_of_a_train_is_no_training_and_mixed_tasks_are_conditions(tmp_path):
    frame = simulated()
    frame = frame.assign(picture=np.where(frame.trial % 9, "dog", "train"), task=frame.cond)
    assert load_study(drafted(save(tmp_path / "t.csv", frame), tmp_path)).trials.excluded == {}


def test_a_number_that_one_file_writes_with_a_decimal_is_one_response(tmp_path):
    for subject, own in simulated().replace({"left": 4, "right": 7}).groupby("subject"):
        save(tmp_path / "raw" / f"{subject}.csv", own.astype({"response": float if subject == 3 else int}))
    assert load_study(drafted(tmp_path / "raw", tmp_path)).trials.responses == ("4", "7")
