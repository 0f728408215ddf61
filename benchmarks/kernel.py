"""The likelihood kernels against plain SciPy, on the Forstmann trials and one core."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import THREE, TYPICAL, cpu_seconds, forstmann_path, scipy_log_density, typical_trials
from hlba_hpc import lba_logpdf
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inputs.study.study import study_from_frame

ROUNDS, PARTICLES = 15, 250
LEVEL = 2  # of compression


def main() -> None:
    frame, trials = pd.read_csv(forstmann_path()), typical_trials()
    rt, response = frame.rt.to_numpy(), (frame.response == "right").to_numpy(int)
    drifts = np.where(response[:, None] == [0, 1], trials["winner"][:, None], trials["loser"][:, None])
    race = {"b": trials["b"][:, None], "A": TYPICAL["A"], "v": drifts, "t0": TYPICAL["t0"]}

    design = study_from_frame(frame, {"three": THREE}, preset="paper").design("three")
    likelihood, particles = Likelihood.of(design), PARTICLES
    typical = np.log([TYPICAL[name] for name in design.parameters])
    alpha = np.tile(typical[:, None], (len(design.trials.subjects), 1, particles))
    alpha[..., 1:] += np.random.default_rng(1).normal(0, 0.02, alpha[..., 1:].shape)

    surrogate = likelihood.compressed(np.full(len(alpha), LEVEL))

    # Each kernel: a call whose first value is the total log likelihood, and the passes that it makes.
    kernels = {
        "SciPy ndtr": (lambda: scipy_log_density(**trials).sum(keepdims=True), 1),
        "lba_logpdf": (lambda: lba_logpdf(rt, response, **race).sum(keepdims=True), 1),
        f"sampler's exact kernel, {particles} particles": (lambda: likelihood(alpha).sum(axis=0), particles),
        "sampler's compressed kernel": (lambda: surrogate(alpha).sum(axis=0), particles),
    }
    totals = [call()[0] for call, _ in kernels.values()]
    np.testing.assert_allclose(totals[:-1], totals[0], rtol=0, atol=1e-4)

    # The kernels take turns, so that a drift in the machine's speed touches them all alike.
    rounds = [
        [cpu_seconds(call, repeats=max(3, 100 // passes)) / passes for call, passes in kernels.values()]
        for _ in range(ROUNDS)
    ]
    seconds = np.median(rounds, axis=0)
    print(f"{len(frame):,} two-choice trials, with a total log likelihood of {totals[0]:.3f}")
    print(f"Compression to {len(surrogate.nodes.rt):,} nodes changes that by {totals[-1] - totals[0]:.3f}")
    for name, own in zip(kernels, seconds, strict=True):
        print(f"{name:40} {own / len(frame) * 1e9:6.1f} ns per trial {seconds[0] / own:6.1f}× SciPy")
    variants(frame)


def variants(frame: pd.DataFrame) -> None:
    """The exact kernel of other LBA models, on the same trials."""
    rng = np.random.default_rng(1)
    frame = frame.assign(x=rng.normal(size=len(frame)))
    cases = {
        "untruncated": ({}, {}),
        "truncated drifts": ({"truncated": True}, {}),
        "a drift for each trial": ({"v": "~ 0 + match + x"}, {"covariates": ["x"]}),
        "both": ({"v": "~ 0 + match + x", "truncated": True}, {"covariates": ["x"]}),
        "a free sv": ({"sv": "~ 0 + match", "fixed": {"sv[error]": 1}}, {}),
        "time-outs": ({}, {"deadline": 0.9}),
        "contaminants": ({"contaminant": 0.02}, {}),
        "three responses": ({}, {"responses": ["left", "right", "other"]}),
    }
    calls = []
    for model, data in cases.values():
        design = study_from_frame(frame, {"m": THREE | model}, data=data, preset="paper").design("m")
        typical = np.log([TYPICAL.get(name, 1.05) for name in design.parameters])
        alpha = rng.normal(typical[:, None], 0.02, (len(design.trials.subjects), len(typical), PARTICLES))
        calls.append(partial(Likelihood.of(design), alpha))
        assert np.isfinite(calls[-1]()).all()
    seconds = np.median([[cpu_seconds(call, repeats=2) for call in calls] for _ in range(ROUNDS)], axis=0)
    for name, own in zip(cases, seconds, strict=True):
        each = own / PARTICLES / len(frame) * 1e9
        print(f"{name:40} {each:6.1f} ns per trial {own / seconds[0]:6.2f}× the untruncated")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    main()
