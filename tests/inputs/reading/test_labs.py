"""Made-up files in the forms of real labs' files. Each is read rightly, at once or after its questions."""

import re
from pathlib import Path

import pytest

from hlba_hpc.inputs.study.overview import overview
from hlba_hpc.inputs.study.study import load_study
from tests.inputs.reading.test_programs import answered, drafted

LABS = Path(__file__).parent / "labs"
UNNAMED = ("columns", "[V1, V2, status, rt]", "no header"), ("question_1", None, "one person's sessions")
NO_ANSWER = ("question_2", None, "no column predicts")

# Each has its subjects, answered trials, accuracy and median RT, and then its questions with their answers.
CASES = {
    "bids-rest-rows/ds": (4, 228, None, 0.954, ("question_1", None, "'15000' comes at 15 s"), NO_ANSWER),
    "bids-stop-signal/ds": (4, 230, 0.9652, 0.4455, ("question_1", None, "stop-signal task")),
    "clinical-status/data.csv": (12, 960, 0.851, 0.627),
    "expyriment-folder/data": (4, 240, 0.9208, 0.575),
    "ids-restart-by-group/data.csv": (8, 480, 0.8729, 0.6405, ("question_1", None, "4 ids may stand for 8")),
    "labjs/raw": (3, 238, 0.8866, 0.6451),
    "mat-cell-of-structs/study.mat": (4, 230, 0.8609, 0.51, ("subject", "element", "perhaps 'element'")),
    "opensesame-closing-row/raw": (6, 84, None, 1.17, ("question_1", None, "6 rows repeat"), NO_ANSWER),
    "pcibex-events/results.csv": (3, 120, 0.95, 0.6015),
    "psychopy-all-keys/raw": (4, 320, 0.8156, 0.6089),
    "psychopy-instruction-row/raw": (6, 300, None, 0.5605),
    "psychopy-staircase/raw": (4, 320, 0.8156, 0.6089),
    "psytoolkit-uuid-names/raw": (3, 240, 0.8833, 0.503, *UNNAMED),
    "signed-strength-mat/raw": (4, 480, None, 0.5655),
    "spss-labelled-999/data.sav": (12, 927, 0.8641, 0.606),
    "stimulus-plus-minus/data.csv": (4, 280, 0.8071, 0.8915),
    "three-tasks-two-columns/data.csv": (5, 100, 0.84, 0.5695, ("question_1", None, "keeps 'choose_main'")),
    "zero-rt-range/data.csv": (5, 298, 0.7349, 0.4865),
}


def settled(name, folder):
    path = drafted(LABS / name, folder)
    for question in CASES[name][4:]:
        answered(path, *question)
    return path


@pytest.mark.parametrize("name", CASES)
def test_each_form_is_read_rightly(tmp_path, name):
    found = overview(load_study(settled(name, tmp_path)))
    counts = found["subjects"], found["trials"] - found["timeouts"], found["accuracy"], found["rt"]["median"]
    assert counts == pytest.approx(CASES[name][:4], abs=1e-4)
    assert not [
        text for text in found["warnings"] if not re.search("several presses|fast|person's sessions", text)
    ]
    assert found["timeouts"] == 2 * name.startswith("labjs")


def test_every_drafted_drift_follows_a_signed_strength(tmp_path):
    study = load_study(settled("signed-strength-mat/raw", tmp_path))
    assert len(set(study.trials.covariates["strength"])) == 11
    for model in study.spec.models:
        assert len([name for name in study.design(model).parameters if "strength" in name]) == 2


def test_ids_that_start_again_give_groups_that_can_be_compared(tmp_path):
    path = settled("ids-restart-by-group/data.csv", tmp_path)
    path.write_text(path.read_text().replace("# groups:", "groups:"))
    assert overview(load_study(path))["models"]["groups"]["between"]


def test_instruction_rows_are_not_taken_for_lost_time_outs(tmp_path):
    assert load_study(settled("psychopy-instruction-row/raw", tmp_path)).trials.window is None
