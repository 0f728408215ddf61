"""Each case's log evidence and posterior by the oracles, stored because they take minutes.

`python -m tests.truth.known [CASE ...]` computes them again.
"""

import json
import sys
from pathlib import Path

import numpy as np

from tests.truth import metropolis
from tests.truth.annealing import annealed_evidence, long_run_moments
from tests.truth.cases import CASES
from tests.truth.quadrature import quadrature_evidence, suits_quadrature

PATH = Path(__file__).with_suffix(".json")
FORMAT = 1
# Metropolis chains crawl on these.
RIDGED = ("high_accuracy", "forty_trials", "alike_subjects", "diagonal", "all_together")


def log_joint(case):
    """Likelihood times prior at the generating values, which moves when the data or the model does."""
    frame, alpha = case.simulate()
    design = case.design(frame)
    model, alpha = metropolis.flatten(design), np.array(alpha[list(design.parameters)], order="C")
    coefficients = [case.coefficients[name] for name in design.group.names]
    # Half the t0 keeps a wrong model's likelihood positive.
    alpha[:, [name == "t0" for name in design.parameters]] -= np.log(2)
    state = np.r_[alpha.ravel(), coefficients, np.full(alpha.shape[1], -3.0)]
    fits = [metropolis.subject_log_likelihood(model, j, own) for j, own in enumerate(alpha)]
    return sum(fits) + metropolis.log_prior(model, state)


def known(name):
    return json.loads(PATH.read_text())["cases"][name]


def compute(case):
    design = case.design()
    if suits_quadrature(design):
        method, found = "quadrature", quadrature_evidence(design)
    else:
        method, found = "annealing", annealed_evidence(design, np.random.default_rng(1))
    rounded = {key: np.round(value, 4).tolist() for key, value in found._asdict().items()}
    by_name = {key: dict(zip(design.group.names, rounded[key], strict=True)) for key in ("mean", "sd")}
    by_name |= long_run(design) if case.name in RIDGED else {}
    return {"method": method, **rounded, **by_name, "log_joint": round(log_joint(case), 4)}


def long_run(design):
    moments = np.round(long_run_moments(design, np.random.default_rng(1)), 4).tolist()
    return {
        key: dict(zip(design.group.names, values, strict=True))
        for key, values in zip(("mean", "sd", "error"), moments, strict=True)
    }


def main(names):
    for name in names or CASES:
        entry = compute(CASES[name])
        print(name, entry, flush=True)
        cases = (json.loads(PATH.read_text())["cases"] if PATH.exists() else {}) | {name: entry}
        stored = {"format": FORMAT, "command": "python -m tests.truth.known"}
        stored["cases"] = {key: cases[key] for key in CASES if key in cases}
        PATH.write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
