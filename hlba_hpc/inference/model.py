"""A model as the samplers know it: a likelihood for each subject, and a prior for the group."""

from typing import NamedTuple

from hlba_hpc.inference.group.contract import GroupPrior
from hlba_hpc.inference.group.of_design import group_prior
from hlba_hpc.inference.group.recoding import recoded
from hlba_hpc.inference.likelihood.contract import SubjectLikelihood
from hlba_hpc.inference.likelihood.of_design import DesignLikelihood
from hlba_hpc.inputs.design.model_arrays import Design


class Model(NamedTuple):
    """The subjects' likelihood and the group's prior. They must agree on subjects and parameters' order."""

    likelihood: SubjectLikelihood
    group: GroupPrior


def model_of(design: Design) -> Model:
    """Set a design up for the samplers, in the coordinates of its prior."""
    group = group_prior(design.group)
    return Model(DesignLikelihood(recoded(design), group.order, group.size), group)
