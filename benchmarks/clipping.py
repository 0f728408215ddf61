"""The Forstmann evidences under a likelihood that is clipped as the paper's was, by our SMC and IS²."""

import argparse
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from benchmarks.common import textbook_race
from benchmarks.evidence import MODELS, forstmann_frame
from hlba_hpc.arrays import Floats
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.likelihood.contract import SubjectLikelihood, Support
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inference.model import model_of
from hlba_hpc.inference.run import sample_model
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.study.study import study_from_frame

CLIP, LEAST_DENSITY, LEAST_SURVIVOR = 0.001, 1e-50, 1e-10


def clipped_log_density(t: Floats, b: Floats, A: Floats, winner: Floats, loser: Floats) -> Floats:
    def cdf(z: Floats) -> Floats:
        return np.clip(ndtr(z), CLIP, 1 - CLIP)

    density, survivor = textbook_race(t, b, A, winner, loser, cdf)
    return np.where(
        t > 0, np.log(np.fmax(density, LEAST_DENSITY) * np.fmax(survivor, LEAST_SURVIVOR)), -np.inf
    )


class Clipped(SubjectLikelihood):
    """The clipped likelihood, for two choices and sv = 1."""

    def __init__(self, design: Design) -> None:
        self.design, self.subjects, self._exact = design, design.trials.subjects, model_of(design).likelihood

    def support(self, subject: int | None) -> Support:
        """Give the exact likelihood's support, without its limit b ≥ A."""
        own, size = self._exact.support(subject), len(self.design.parameters)
        return replace(
            own, nearest_limits=lambda alpha: own.limits(alpha, size).only(np.array([False, True]))
        )

    def evaluate(self, alpha: Floats, first: int, out: Floats) -> None:
        for place in np.ndindex(out.shape[:-1]):
            out[place] = self._of_subject(first + place[-1], alpha[place])

    def _of_subject(self, subject: int, alpha: Floats) -> Floats:
        trials, total = self.design.trials, np.zeros(alpha.shape[-1])
        own = trials.subject == subject

        def value(name: str, cell: int, accumulator: int) -> Floats:
            quantity = self.design.quantities[name]
            return evaluate(quantity, alpha.T)[:, quantity.index[cell, accumulator]]

        for cell, response in set(zip(self.design.cell[own], trials.response[own], strict=True)):
            rt = trials.rt[own & (self.design.cell == cell) & (trials.response == response)]
            t0, b, A, winner = (value(name, cell, response) for name in ("t0", "b", "A", "v"))
            loser = value("v", cell, 1 - response)
            total += clipped_log_density(rt[:, None] - t0, b, A, winner, loser).sum(axis=0)
        return np.fmax(total, -np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--models", nargs="+", choices=["three", "two", "one"], default=["three", "two", "one"]
    )
    frame = forstmann_frame()
    for name in parser.parse_args().models:
        task = study_from_frame(frame, {name: MODELS[name]}, preset="paper", smc={"compress": False}).task(
            name
        )
        context = Context(Clipped(task.design), model_of(task.design).group, task.seed)
        evidence = sample_model(context, task.settings, task.aim).evidence
        for estimator in ("smc", "is2"):
            found = evidence[estimator]
            print(f"{name}, {estimator}: {found.value:.2f} ± {found.se:.2f} {found.fault}", flush=True)


if __name__ == "__main__":
    main()
