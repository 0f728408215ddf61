"""Compiling the kernels ahead of a fit, so that its ranks and jobs only load them."""

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.families.contract import Family
from hlba_hpc.families.loops.inputs import Nodes, Rows, Runs
from hlba_hpc.families.loops.regression import row_values
from hlba_hpc.families.registry import BUILT_IN, DEFAULT
from hlba_hpc.inference.adaptation.proposals import fit_proposals
from hlba_hpc.inference.context import Context
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.likelihood.contract import Guess, SubjectLikelihood, Support
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.moves.sweep import advance
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inference.moves.tuning import Tuning
from hlba_hpc.inference.particles import Particles
from hlba_hpc.inference.start.laplace import run_laplace
from hlba_hpc.inputs.design.model_arrays import Group


class _StandardNormal(SubjectLikelihood):
    """The likelihood of two subjects who are each measured once."""

    subjects = ("one", "other")

    def evaluate(self, alpha: Floats, first: int, out: Floats) -> None:
        out[:] = -0.5 * (alpha**2).sum(axis=2)

    def support(self, subject: int | None) -> Support:
        return Support(Guess(np.zeros(2), np.ones(2)), np.ones(2, bool))


def warm_up(family: Family = BUILT_IN[DEFAULT]) -> None:
    """Compile every kernel that a fit of this family uses, or load it from numba's cache."""
    whole, real, rows = np.zeros(2, np.int64), np.zeros(0), np.zeros(0, np.int32)
    no_rows = Rows(whole, real, whole, whole, real, real, whole, whole, real)
    runs = Runs(whole, rows.reshape(0, 1, len(family.quantities)), rows, rows, *[real] * 6)
    row_values(no_rows, rows, np.zeros((1, 1)))
    Likelihood(no_rows, runs, Nodes(whole[:1], *[real] * 4), family)(np.zeros((0, 1, 1)))

    # One sweep near the prior, of a parameter that varies and one that is shared, makes every move.
    ones, places = np.ones(2), np.arange(2)
    stated = Group(
        ("own", "shared"), places, np.ones((2, 2)), 0 * ones, ones, places, ones, shared=("shared",)
    )
    context = Context(_StandardNormal(), group_prior(stated), seed=1)
    laplace, streams = run_laplace(context, compress=False), context.streams(32)
    particles = Particles.of(laplace.theta, context.group.draw_subjects(laplace.theta, streams))
    proposals = fit_proposals(context, particles, laplace.peaks.jumps())
    target = Target(context.group, context.likelihood, context.likelihood, proposals, 0.5, from_prior=True)
    advance(target, particles, Tuning.initial(2), streams, context.world, sweeps=1)
