"""Compiling the moves' kernels ahead of a fit."""

import numpy as np

from hlba_hpc.inference.adaptation.conditionals import Conditionals
from hlba_hpc.inference.adaptation.coordinates import Coordinates
from hlba_hpc.inference.adaptation.fitted import Proposals
from hlba_hpc.inference.adaptation.normals import Normals
from hlba_hpc.inference.adaptation.ridge import Ridge
from hlba_hpc.inference.adaptation.shear import Shear
from hlba_hpc.inference.adaptation.start import GroupStart
from hlba_hpc.inference.adaptation.tails import Tails
from hlba_hpc.inference.group.hierarchy import Hierarchy
from hlba_hpc.inference.likelihood.likelihood import Likelihood
from hlba_hpc.inference.likelihood.support import Walls
from hlba_hpc.inference.moves import joint
from hlba_hpc.inference.moves.batch import Batch
from hlba_hpc.inference.moves.cloud import Particles
from hlba_hpc.inference.moves.target import Target
from hlba_hpc.inputs.design.model_arrays import Group
from hlba_hpc.numerics import algebra
from hlba_hpc.numerics.streams import Streams


def compile_moves(likelihood: Likelihood) -> None:
    """Make each move once, on no particles of a model with one subject and one parameter."""
    one, whole, square = np.ones(1), np.zeros(1, int), np.ones((1, 1))
    hierarchy = Hierarchy(Group(("",), whole, square, one, one, whole, one))
    streams = Streams(np.arange(8, dtype=np.uint64))
    theta, x = hierarchy.draw_prior(streams), streams.normal(1) + streams.uniform(1)
    algebra.total(algebra.whiten(theta.root, x, x))
    Conditionals(x, x, theta.precision).standardised(square, one)
    proposals = Proposals(
        Shear(one[:0], np.ones((1, 0, 1))),
        Coordinates.fit(Walls(0 * square, one, 0 * square), x),
        Normals(square[None], square, square, square[None]),
        Tails.fit(x, one > 0),
        GroupStart(one, square, one, one, square, square, 0.0),
        Ridge.fit(hierarchy, theta),
        np.ones(2),
    )
    target = Target(hierarchy, likelihood, likelihood.softened(), proposals, exactness=1.0)
    batch = Batch(target, Particles.of(theta, x[None]).cloud().part(slice(0)), streams.keys[:0])
    batch.gibbs()
    batch.condition()
    batch.move_subjects(one, 1, 0)
    batch.move_jointly(joint.SHIFT, 1.0)
    batch.against_start()
