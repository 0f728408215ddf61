"""Each family's exact kernel and whole fit against the LBA's, on the Forstmann trials and one core."""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import THREE, TYPICAL, cpu_seconds, fit_command, forstmann_path, run_process
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.warm_up import warm_up
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.study.study import study_from_frame

ROUNDS, PARTICLES, SEEDS = 9, 256, (1, 2, 3)

RDM = {"family": "rdm", "B": "~ 0 + condition"}
LNR = {"family": "lnr", "m": "~ 0 + condition:match"}
DDM = {"family": "ddm", "a": "~ 0 + condition"}
RACING = {"B": 1.1, "A": 0.3, "v[correct]": 3.8, "v[error]": 0.9, "t0": 0.2}
DIFFUSING = {"a": 1.2, "v": 1.9, "t0": 0.22, "sv": 1.0, "sz": 0.3, "st0": 0.1}

# A model, typical values, and the most that it may cost as a multiple of the LBA.
KERNELS = {
    "lba": (THREE, TYPICAL, 1),
    "lnr": (LNR, {"m": -1.0, "s": 0.5, "t0": 0.2}, 1.5),
    "rdm": (RDM, RACING, 3),
    "rdm with A": (RDM | {"A": "~ 1"}, RACING, 3),
    "ddm with sv": (DDM | {"sv": "~ 1"}, DIFFUSING, 4),
    "ddm with sv, sz and st0": (DDM | dict.fromkeys(("sv", "sz", "st0"), "~ 1"), DIFFUSING, 200),
}
FITS = {"lba": THREE, "rdm": RDM, "lnr": LNR, "ddm": DDM}


def kernels() -> None:
    frame = pd.read_csv(forstmann_path())
    calls = []
    for model, typical, _ in KERNELS.values():
        design = study_from_frame(frame, {"model": model}, preset="paper").design("model")
        centre = []
        for name, (quantity, link) in zip(design.parameters, owners(design), strict=True):
            value = typical.get(name) or typical[quantity]
            centre.append(value if link == "identity" else np.log(value / (1 - value * (link == "logit"))))
        shape = (len(design.trials.subjects), len(centre), PARTICLES)
        alpha = np.random.default_rng(1).normal(np.array(centre)[:, None], 0.02, shape)
        calls.append(functools.partial(Likelihood.of(design), alpha))
        assert np.isfinite(calls[-1]()).all()
    # The kernels take turns, so that a drift in the machine's speed touches them all alike.
    seconds = np.median([[cpu_seconds(call, repeats=1) for call in calls] for _ in range(ROUNDS)], axis=0)
    for (name, (*_, most)), own in zip(KERNELS.items(), seconds, strict=True):
        each = own / PARTICLES / len(frame) * 1e9
        print(f"{name:24} {each:6.1f} ns per trial {own / seconds[0]:7.2f}× the LBA (at most {most})")


def fits() -> None:
    """Whole `hlba fit` processes with default settings, once the kernels are compiled."""
    data, seconds = forstmann_path(), dict.fromkeys(FITS, 0.0)
    for model in study_from_frame(pd.read_csv(data), FITS, preset="paper").spec.models.values():
        warm_up(model.family)
    with tempfile.TemporaryDirectory() as folder:
        for seed in SEEDS:
            for name, model in FITS.items():
                command = fit_command(data, model, Path(folder) / f"{name}-{seed}.h5", "--seed", seed)
                seconds[name] += run_process(command).cpu_seconds / len(SEEDS)
    for name, own in seconds.items():
        print(f"{name:24} {own:6.1f} CPU s per fit {own / seconds['lba']:7.2f}× the LBA (at most 2)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["kernels", "fits"], default=["kernels", "fits"])
    for part in parser.parse_args().parts:
        {"kernels": kernels, "fits": fits}[part]()
