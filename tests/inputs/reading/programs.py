"""One made-up experiment, as each of the field's programs would write it.

Each writer takes the trials and a folder, and returns what a user would give `hlba init`.
"""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd

DEADLINE = 2.0


def experiment():
    """Three subjects with 40 trials each. Every tenth is an error, and one in 20 ran out of time."""
    rng, trial = np.random.default_rng(1), np.tile(np.arange(40), 3)
    stimulus = rng.choice(["f", "j"], 120)
    right, late = trial % 10 != 3, trial % 20 == 11
    return pd.DataFrame(
        {
            "id": np.repeat([1, 2, 3], 40),
            "trial": trial,
            "cond": rng.choice(["easy", "hard"], 120),
            "stimulus": stimulus,
            "key": np.where(late, "", np.where(right == (stimulus == "f"), "f", "j")),
            "right": (right & ~late).astype(int),
            "ms": np.where(late, 0, rng.integers(350, 1400, 120)),
            "late": late,
        }
    )


def save(path, rows, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, dtype=object).to_csv(path, **{"index": False} | options)
    return path


def each(trials):
    return ((subject, list(own.itertuples())) for subject, own in trials.groupby("id"))


def gorilla_1(trials, folder):
    def row(t, display, screen, zone, rt, response="", correct=0, attempt="", timed_out=""):
        return {
            "Event Index": t.trial,
            "Experiment ID": 777,
            "Participant Public ID": "BLINDED",
            "Participant Private ID": 9000 + t.id,
            "Task Name": "words",
            "Screen Name": screen,
            "Zone Type": zone,
            "Reaction Time": rt,
            "Response": response,
            "Attempt": attempt,
            "Correct": correct,
            "Incorrect": 1 - correct,
            "Timed Out": timed_out,
            "display": display,
            "ANSWER": t.stimulus * (display != "instructions"),
            "cond": t.cond,
        }

    for subject, own in each(trials):
        rows = [row(own[0], "instructions", "Screen 1", "response_keyboard", 5000, "space", 0, 1)]
        rows.append(row(own[0], "practice", "Screen 2", "response_keyboard", 900, own[0].stimulus, 1, 1))
        for t in own:
            rows.append(row(t, "task", "Screen 1", "timelimit_screen", 500))
            if t.late:
                rows.append(row(t, "task", "Screen 2", "timelimit_screen", 2000 + t.trial / 100, timed_out=1))
                continue
            rows.append(row(t, "task", "Screen 2", "response_keyboard", t.ms, t.key, t.right, 1))
            if not t.right:
                rows.append(row(t, "task", "Screen 2", "response_keyboard", t.ms + 300, t.stimulus, 1, 2))
            rows.append(row(t, "task", "Screen 3", "response_slider", 1500, t.trial, 0, 1))
        save(folder / f"data_exp_777-v2_task-ab{subject}c.csv", [*rows, {"Event Index": "END OF FILE"}])
    save(
        folder / "data_exp_777-v2_questionnaire-x1.csv",
        [{"Participant Private ID": 9001, "Response": "y"}] * 99,
    )
    return folder


def gorilla_2_zipped(trials, folder):
    rows = []
    for t in trials.itertuples():
        own = {"Participant Private ID": t.id, "Display": "trial", "Spreadsheet: cond": t.cond, "Correct": 0}
        rows.append(own | {"Screen": "fix", "Response Type": "continue", "Reaction Time": 500})
        kind, rt = ("timedOut", 2000.1) if t.late else ("response", t.ms)
        rows.append(
            own
            | {
                "Screen": "go",
                "Response Type": kind,
                "Reaction Time": rt,
                "Response": t.key,
                "Correct": t.right,
            }
        )
    with zipfile.ZipFile(folder / "data_exp_1-v1.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data_exp_1-v1_task-abcd.csv", pd.DataFrame(rows).to_csv(index=False))
        archive.writestr("__MACOSX/._data_exp_1-v1_task-abcd.csv", b"\0\5\26\7")
    return folder / "data_exp_1-v1.zip"


def bids(trials, folder):
    for subject, own in each(trials):
        for session in (1, 2):
            rows = [{"onset": 0, "duration": 9, "trial_type": "rest"}]
            for t in own[20 * session - 20 : 20 * session]:
                answer = (
                    {} if t.late else {"response_time": t.ms / 1000, "response": t.key, "accuracy": t.right}
                )
                rows.append({"onset": 4 * t.trial, "duration": 2, "trial_type": t.cond} | answer)
            start = f"sub-0{subject}/ses-{session}/func/sub-0{subject}_ses-{session}"
            for root in (folder, folder / "derivatives"):
                save(root / f"{start}_task-words_events.tsv", rows, sep="\t", na_rep="n/a")
            save(
                folder / f"{start}_task-rest_events.tsv",
                [{"onset": i, "duration": 1} for i in range(30)],
                sep="\t",
            )
    save(
        folder / "participants.tsv",
        {"participant_id": ["sub-01", "sub-02", "sub-03"], "group": [*"aba"]},
        sep="\t",
    )
    (folder / "dataset_description.json").write_text('{"Name": "words"}')
    return folder


def bids_zipped(trials, folder):
    bids(trials, folder / "ds")
    with zipfile.ZipFile(folder / "ds.zip", "w") as archive:
        for path in (folder / "ds").rglob("*"):
            archive.write(path, path.relative_to(folder))
    return folder / "ds.zip"


def psychopy(trials, folder):
    for subject, own in each(trials):
        rows = [{"ready.keys": "space", "ready.rt": 7.5}]
        rows += [
            {"corrAns": "f", "practice.thisN": i, "try.keys": "f", "try.corr": 1, "try.rt": 1}
            for i in range(9)
        ]
        for t in own:
            answer = {"resp.keys": t.key or "None", "resp.corr": t.right, "resp.rt": t.ms / 1000 or ""}
            rows.append({"cond": t.cond, "corrAns": t.stimulus, "trials.thisN": t.trial} | answer)
        rows = [row | {"participant": subject, "psychopyVersion": "2024.1"} for row in rows]
        save(folder / "data" / f"{subject}_words_2024-03-11_15h34.csv", rows, encoding="utf-8-sig")
    save(folder / "data" / "4_words_2024-03-12_09h00.csv", rows[:1])  # given up at the first screen
    (folder / "data" / "5_words_2024-03-12_09h10.csv").touch()
    save(folder / "conditions.csv", {"cond": ["easy", "hard"], "corrAns": ["f", "j"]})
    return folder


def _jspsych_rows(own):
    rows = [
        {"trial_type": "instructions", "rt": 4100, "view_history": [{"page_index": 0, "viewing_time": 4100}]}
    ]
    rows.append({"trial_type": "survey-text", "rt": 9000, "response": {"age": "20"}})
    for t in own:
        rows.append(
            {"trial_type": "html-keyboard-response", "rt": None, "response": None, "task": "fixation"}
        )
        answer = {"rt": t.ms or None, "response": t.key or None, "correct": bool(t.right), "cond": t.cond}
        rows.append({"trial_type": "html-keyboard-response", "stimulus": "<p>x</p>", "task": "main"} | answer)
    return [row | {"trial_index": i} for i, row in enumerate(rows)]


def jspsych_json(trials, folder):
    for subject, own in each(trials):
        (folder / f"a{subject}x.json").write_text(json.dumps({"trials": _jspsych_rows(own)}, indent=1))
    return folder


def jatos_lines(trials, folder):
    lines = [
        json.dumps([row | {"workerId": subject} for row in _jspsych_rows(own)])
        for subject, own in each(trials)
    ]
    (folder / "results.txt").write_text("\n".join(lines))
    return folder / "results.txt"


def json_by_subject(trials, folder):
    people = [{"participant": subject, "data": _jspsych_rows(own)} for subject, own in each(trials)]
    (folder / "all.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, people)).encode()))
    return folder / "all.jsonl.gz"


def jspsych_5(trials, folder):
    rows = []
    for t in trials.itertuples():
        own = {"subject": t.id, "trial_type": "single-stim", "rt": -1, "key_press": -1}
        rows.append(own | {"trial_id": "fixation"})
        answer = {} if t.late else {"rt": t.ms, "key_press": ord(t.key.upper())}
        rows.append(own | {"trial_id": "stim", "correct_response": t.stimulus, "cond": t.cond} | answer)
    return save(folder / "data.csv", rows)


def opensesame(trials, folder):
    for subject, own in each(trials):
        rows = [
            {
                "acc": 90,
                "avg_rt": 700 + t.trial,
                "cond": t.cond,
                "correct": t.right,
                "correct_response": t.stimulus,
                "correct_welcome": "undefined",
                "practice": practice,
                "response": t.key or "None",
                "response_time": t.ms or 2001,
                "response_time_welcome": 5000,
                "subject_nr": subject,
                "subject_parity": ["even", "odd"][subject % 2],
            }
            for practice, block in (("yes", own[:5]), ("no", own))
            for t in block
        ]
        save(folder / f"subject-{subject}.csv", rows)
    return folder


def inquisit(trials, folder):
    for subject, own in each(trials):
        names = ["time", "subject", "blockcode", "trialcode", "response", "correct", "latency"]
        rows = [
            ["9:00", subject, "test", "instructions", 57, 1, 8000],
            ["9:00", subject, "practice", "f", 33, 1, 900],
        ]
        for t in own:
            rows.append(["9:00", subject, "test", "fixation", 0, 1, 500])
            code = {"f": 33, "j": 36, "": 0}[t.key]
            rows.append(["9:00", subject, "test", f"{t.cond}_{t.stimulus}", code, t.right, t.ms or 2000])
        save(folder / f"words_raw_{subject}.iqdat", pd.DataFrame(rows, columns=names), sep="\t")
        save(folder / f"words_summary_{subject}.iqdat", [{"subject": subject, "meanRT": 700}], sep="\t")
    return folder


def eprime_text(subject, own):
    def frame(level, values):
        lines = [f"Level: {level}", "*** LogFrame Start ***", *(f"{k}: {v}" for k, v in values.items())]
        return ["\t" * (level - 1) + line for line in (*lines, "*** LogFrame End ***")]

    lines = ["*** Header Start ***", "LevelName: Session", f"Subject: {subject}", "*** Header End ***"]
    blocks = [("PracBlock", own[:4]), ("MainBlock", own[:20]), ("MainBlock", own[20:])]
    for procedure, block in blocks:
        for t in block:
            probe = {"Probe.ACC": t.right, "Probe.RT": t.ms, "Probe.RESP": t.key, "Probe.CRESP": t.stimulus}
            lines += frame(3, {"Procedure": "TrialProc", "cond": t.cond, "Probe.RTTime": 9e4 + t.ms} | probe)
        lines += frame(2, {"Procedure": procedure, "Rest.RT": 3000, "Rest.RESP": "{SPACE}"})
    return "\r\n".join([*lines, *frame(1, {"Subject": subject}), ""])


def eprime_log(trials, folder):
    for subject, own in each(trials):
        (folder / f"words-{subject}-1.txt").write_bytes(eprime_text(subject, own).encode("utf-16"))
    return folder


def eprime_export(trials, folder):
    names = [
        "ExperimentName",
        "Subject",
        "cond",
        "Procedure[Trial]",
        "Probe.ACC",
        "Probe.CRESP",
        "Probe.RESP",
        "Probe.RT",
    ]
    rows = [["STRING"] * 8, ["EXPNAME", "SUBJECT", *["VARIABLE"] * 6], [1] * 8, names]
    rows += [
        ["words", t.id, t.cond, "TrialProc", t.right, t.stimulus, t.key, t.ms] for t in trials.itertuples()
    ]
    return save(folder / "merged.txt", rows, sep="\t", header=False, encoding="utf-16")


def psytoolkit(trials, folder):
    """It has no header, so the draft asks for the names."""
    for subject, own in each(trials):
        rows = [["test", t.cond, t.trial, 3 if t.late else 2 - t.right, t.ms or 2000] for t in own]
        save(folder / f"words.2024-01-0{subject}-1200.data.a{subject}.txt", rows, sep=" ", header=False)
    return folder


def fast_dm(trials, folder):
    for subject, own in each(trials):
        rows = [[t.cond, t.right, t.ms / 1000] for t in own if not t.late]
        save(folder / f"{subject}.dat", rows, sep="\t", header=False)
    (folder / "experiment.ctl").write_text("method ks\nformat cond RESPONSE TIME\nload *.dat\n")
    return folder


def hddm_signed(trials, folder):
    rt = np.where(trials.late, 999, np.where(trials.right, 1, -1) * trials.ms / 1000)
    return save(folder / "data.csv", {"subj_idx": trials.id, "cond": trials.cond, "rt": rt})


def dmc(trials, folder):
    shown, given = trials.stimulus.map({"f": "s1", "j": "s2"}), trials.key.map({"f": "r1", "j": "r2"})
    columns = {
        "s": trials.id,
        "S": shown,
        "cond": trials.cond,
        "R": given,
        "RT": trials.ms.mask(trials.late) / 1000,
    }
    return save(folder / "data.csv", columns, na_rep="NA")


def driftdm(trials, folder):
    rt = trials.ms.mask(trials.late, -1000) / 1000
    return save(
        folder / "data.csv", {"ID": trials.id, "RT": rt, "Error": 1 - trials.right, "Cond": trials.cond}
    )


def folders_of_runs(trials, folder):
    for subject, own in each(trials):
        for run in (1, 2):
            rows = [
                {"cond": t.cond, "acc": t.right, "RT (ms)": t.ms or 2000}
                for t in own[20 * run - 20 : 20 * run]
            ]
            save(folder / f"kim{subject}" / f"block{run}.csv", rows)
    return folder


# Each with whether its files show the deadline, or None if they have no time-outs.
PROGRAMS = {
    gorilla_1: True,
    gorilla_2_zipped: True,
    bids: False,
    bids_zipped: False,
    psychopy: False,
    jspsych_json: False,
    jatos_lines: False,
    json_by_subject: False,
    jspsych_5: False,
    opensesame: True,
    inquisit: True,
    eprime_log: False,
    eprime_export: False,
    psytoolkit: True,
    fast_dm: None,
    hddm_signed: False,
    dmc: False,
    driftdm: False,
    folders_of_runs: True,
}
