"""The studies whose evidence is known: awkward shapes of data, and each feature of a model."""

import numpy as np
from scipy.special import expit

from tests.truth.simulation import USUAL, Case

FIVE = {name: value for name, value in USUAL.items() if name != "sv"}
BY_CONDITION = "~ 0 + condition"


def only(**free):
    """A model with everything else fixed at USUAL, so that quadrature can give its evidence."""
    threshold = {} if "B" in free else {"b": USUAL["b"]}
    drifts = {} if "v" in free else {name: USUAL[name] for name in ("v[correct]", "v[error]")}
    model = threshold | {"A": USUAL["A"], "t0": USUAL["t0"], "covariance": "diagonal"} | free
    return model | {"fixed": drifts | free.get("fixed", {})}


def paced(x, accuracy, speed):
    return np.where(x["condition"] == "speed", speed, accuracy)


def _by_name(*cases):
    return {case.name: case for case in cases}


SHAPES = _by_name(
    Case("four_responses", {}, FIVE | {"v[correct]": 2.8}, responses=4, subjects=5),
    Case("high_accuracy", {}, FIVE | {"b": 1.6, "v[correct]": 4.2, "v[error]": 0.6}, spread=0.1, trials=150),
    Case("three_subjects", {}, FIVE, subjects=3, trials=150),
    Case("forty_trials", {}, FIVE, subjects=8, trials=40),
    Case("slow_responses", {}, FIVE | {"b": 8.0, "A": 3.0, "t0": 0.9}),
    Case("tied_times", {}, FIVE, resolution=0.05),
    Case("alike_subjects", {}, FIVE, spread=0.005, subjects=8),
    Case(
        "wrong_model",
        {},
        FIVE,
        lambda x: {"b": x["b"] * paced(x, 1.8, 0.7), "t0": x["t0"] * paced(x, 1.5, 1.0)},
        misspecified=True,
    ),
)

FEATURES = _by_name(
    Case(
        "threshold_gap",
        only(B=BY_CONDITION),
        {"B[accuracy]": 0.9, "B[speed]": 0.4},
        lambda x: {"b": x["A"] + paced(x, x["B[accuracy]"], x["B[speed]"])},
    ),
    Case(
        "start_point",
        only(b=2.0, A=BY_CONDITION),
        {"A[accuracy]": 0.7, "A[speed]": 1.3},
        lambda x: {"b": 2.0, "A": paced(x, x["A[accuracy]"], x["A[speed]"])},
    ),
    Case("no_start_point", only(b="~ 1", A=0, t0="~ 1"), {"b": 0.8, "t0": 0.25}, lambda x: {"A": 0.0}),
    Case(
        "drift_sd",
        only(sv="~ 0 + match", fixed={"sv[error]": 1}),
        {"sv[correct]": 0.6},
        lambda x: {"sv": np.where(x["correct"], x["sv[correct]"], 1.0)},
    ),
    Case(
        "non_decision_time",
        only(t0="~ condition"),
        {"t0": 0.3, "t0[speed-accuracy]": 0.6},
        lambda x: {"t0": x["t0"] * paced(x, 1.0, x["t0[speed-accuracy]"])},
    ),
    Case(
        "interaction",
        only(v="~ 0 + condition:match", fixed={"v[accuracy:error]": 0.8, "v[speed:correct]": 2.2}),
        {"v[accuracy:correct]": 3.0, "v[speed:error]": 1.6},
        lambda x: {
            "v": np.where(
                x["correct"], paced(x, x["v[accuracy:correct]"], 2.2), paced(x, 0.8, x["v[speed:error]"])
            )
        },
    ),
    Case(
        "covariate",
        only(v="~ 0 + match + match:coherence", fixed={"v[error]": 1, "v[error:coherence]": 1}),
        {"v[correct]": 2.5, "v[correct:coherence]": 1.5},
        lambda x: {
            "v": np.where(x["correct"], x["v[correct]"] * x["v[correct:coherence]"] ** x["coherence"], 1)
        },
    ),
    Case(
        "response_bias",
        only(b="~ 0 + accumulator"),
        {"b[left]": 1.0, "b[right]": 1.6},
        lambda x: {"b": np.where(x["accumulator"] == "left", x["b[left]"], x["b[right]"])},
    ),
    Case("three_responses", only(v="~ 0 + match"), {"v[correct]": 2.8, "v[error]": 1.4}, responses=3),
    Case("truncated", only(v="~ 0 + match", truncated=True), {"v[correct]": 1.8, "v[error]": 0.7}),
    Case(
        "fixed_contaminant",
        only(t0="~ 1", contaminant=0.05),
        {"t0": 0.3},
        lambda x: {"contaminant": 0.05},
    ),
    Case(
        "free_contaminant",
        only(b="~ 1", contaminant="~ 1"),
        {"b": 1.3, "contaminant": -1.7},
        lambda x: {"contaminant": expit(x["contaminant"])},
        unlogged=("contaminant",),
    ),
    Case(
        "deadline",
        only(b="~ 1", v="~ 0 + match", fixed={"v[error]": 1}),
        {"b": 1.3, "v[correct]": 2.2},
        deadline=0.8,
    ),
    Case(
        "between_factor",
        only(b="~ 1", between="~ group"),
        {"b": 1.0},
        between={"b:patient-control": ("is_patient", 0.5)},
        subjects=8,
    ),
    Case(
        "between_covariate",
        only(t0="~ 1", between="~ age"),
        {"t0": 0.25},
        between={"t0:age": ("age", 0.4)},
        subjects=8,
    ),
    Case(
        "stated_priors",
        only(
            b="~ 1",
            t0="~ 1",
            priors={
                "b": {"mean": 0.5, "sd": 0.4, "scale": 0.1},
                "t0": {"mean": -1, "sd": 2},
                "nu": 5,
                "scale": 0.4,
            },
        ),
        {"b": 1.3, "t0": 0.25},
    ),
    Case(
        "negative_drift",
        only(v={"formula": "~ 0 + match", "link": "identity"}),
        {"v[correct]": 1.4, "v[error]": -0.5},
        unlogged=("v[correct]", "v[error]"),
        deadline=4.0,
    ),
    Case(
        "ordered_thresholds",
        only(b={"formula": BY_CONDITION, "increasing": ["speed", "accuracy"]}),
        {"b[speed]": 1.0, "b[accuracy-speed]": 0.5},
        lambda x: {"b": x["b[speed]"] + paced(x, x["b[accuracy-speed]"], 0)},
    ),
    Case(
        "effect_coding",
        only(b={"formula": "~ condition", "coding": "effect"}, priors={"effects": {"sd": 0.3, "scale": 0.2}}),
        {"b": 1.4, "b[accuracy-mean]": 1.25},
        lambda x: {"b": x["b"] * x["b[accuracy-mean]"] ** paced(x, 1, -1)},
    ),
    Case("diagonal", {"covariance": "diagonal"}, FIVE | {"b": 1.6, "A": 1.1}, spread=0.08),
    Case(
        "blocks", {"A": 0.5, "covariance": [["b", "t0"], ["v"]]}, {k: v for k, v in FIVE.items() if k != "A"}
    ),
    Case(
        "all_together",
        {
            "B": {"formula": BY_CONDITION, "increasing": ["speed", "accuracy"]},
            "v": {"formula": "~ 0 + match", "link": "identity"},
            "A": 0.5,
            "truncated": True,
            "contaminant": 0.04,
            "between": {"t0": "~ group"},
            "priors": {"v": {"mean": 1, "sd": 2}, "t0": {"mean": -1.5, "scale": 0.3}, "nu": 4},
        },
        {"B[speed]": 0.6, "B[accuracy-speed]": 0.4, "v[correct]": 2.4, "v[error]": 0.8, "t0": 0.2},
        lambda x: {"b": x["A"] + x["B[speed]"] + paced(x, x["B[accuracy-speed]"], 0), "contaminant": 0.04},
        unlogged=("v[correct]", "v[error]"),
        between={"t0:patient-control": ("is_patient", 0.4)},
        deadline=1.1,
    ),
)

CASES = SHAPES | FEATURES
