"""Making the prior conditional on a family's limit, such as b ≥ A. That changes the evidence alone."""

from dataclasses import replace

import numpy as np

from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.parallel.ranks import on_root
from hlba_hpc.parallel.world import World


def normalised(outcome: Outcome, design: Design, world: World) -> Outcome:
    """Divide every evidence by the prior mass that the limit leaves, unless the preset is the paper's.

    All replicates share that number's error, so it is added once they are pooled.
    """
    if design.family.limit is None or design.preset == "paper":
        return outcome

    def log_masses() -> list[float]:
        from hlba_hpc.inference.group.limit_mass import limit_mass, subject_masses  # SciPy is slow to load.

        masses = [limit_mass(design)] if design.group.hierarchical else subject_masses(design)
        return [mass.log_left for mass in masses]

    each = on_root(world, log_masses)
    path = outcome.tempering
    if path is not None:
        path = replace(path, log_increment=np.r_[path.log_increment[0] - sum(each), path.log_increment[1:]])
    return replace(
        outcome,
        evidence={name: replace(own, value=own.value - sum(each)) for name, own in outcome.evidence.items()},
        subject_evidence={
            name: own - np.outer(each, [1, 0]) for name, own in outcome.subject_evidence.items()
        },
        tempering=path,
    )
