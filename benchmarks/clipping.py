"""The Forstmann evidences under a likelihood that is clipped as the paper's was, by our SMC and IS²."""

import argparse
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
from scipy.special import ndtr

from benchmarks.common import textbook_race
from benchmarks.evidence import MODELS, forstmann_frame
from hlba_hpc.arrays import Floats
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.likelihood.quantities import evaluate
from hlba_hpc.inference.likelihood.support import Support, Walls
from hlba_hpc.inference.likelihood.surrogate import Surrogates
from hlba_hpc.inference.run import sample
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.study.study import study_from_frame

CLIP, LEAST_DENSITY, LEAST_SURVIVOR = 0.001, 1e-50, 1e-10
BOTH_WALLS = Support.walls


def clipped_log_density(t: Floats, b: Floats, A: Floats, winner: Floats, loser: Floats) -> Floats:
    def cdf(z: Floats) -> Floats:
        return np.clip(ndtr(z), CLIP, 1 - CLIP)

    density, survivor = textbook_race(t, b, A, winner, loser, cdf)
    return np.where(
        t > 0, np.log(np.fmax(density, LEAST_DENSITY) * np.fmax(survivor, LEAST_SURVIVOR)), -np.inf
    )


@dataclass(frozen=True)
class Clipped:
    """Stands in for `Likelihood`, for two choices and sv = 1."""

    design: Design
    subjects: range

    __call__ = Likelihood.__call__

    def evaluate(self, alpha: Floats, first: int, out: Floats) -> None:
        for place in np.ndindex(out.shape[:-1]):
            out[place] = self._of_subject(self.subjects[first + place[-1]], alpha[place])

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

    def subject(self, index: int) -> "Clipped":
        return replace(self, subjects=range(index, index + 1))

    def compressed(self, levels: object) -> "Clipped":
        return self


def without_the_wall_at_b(support: Support, alpha: Floats) -> Walls:
    return BOTH_WALLS(support, alpha).only(np.array([False, True]))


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
        clipped = Clipped(task.design, range(len(task.design.trials.subjects)))
        with (
            patch.object(Likelihood, "of", return_value=clipped),
            patch.object(Support, "walls", without_the_wall_at_b),
            patch.object(Surrogates, "refined", lambda _, old, *__: old),
        ):
            evidence = sample(task).evidence
        for estimator in ("smc", "is2"):
            found = evidence[estimator]
            print(f"{name}, {estimator}: {found.value:.2f} ± {found.se:.2f} {found.fault}", flush=True)


if __name__ == "__main__":
    main()
