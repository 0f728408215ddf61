"""Choosing the group prior that a design states."""

from hlba_hpc.inference.group.huang_wand.prior import HuangWand
from hlba_hpc.inference.group.no_hierarchy import NoHierarchy
from hlba_hpc.inference.group.stated import StatedPrior
from hlba_hpc.inputs.design.model_arrays import Group


def group_prior(stated: Group) -> StatedPrior:
    """Give the prior that a design's group level describes."""
    return HuangWand(stated) if stated.hierarchical else NoHierarchy(stated)
