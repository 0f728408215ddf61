"""The coordinates that the samplers work in, which are those of the prior on Σ, and the way back from them.

So two spellings of one model are the same problem to a sampler. Under `preset: paper` the coordinates are the
parameters themselves.
"""

from dataclasses import replace

import numpy as np

from hlba_hpc.arrays import Floats
from hlba_hpc.inputs.design.model_arrays import Design, Group, Regression

_ROUNDING = 1e-10  # A sum that is this small a share of its terms is zero.


def recoded(design: Design) -> Design:
    """Give the design whose quantities follow from a subject's coordinates, in place of their parameters."""
    if design.group.terms is None:
        return design
    basis = design.group.prior.spreads.basis

    def in_basis(quantity: Regression) -> Regression:
        own_basis = basis[quantity.columns, quantity.columns]
        return replace(quantity, rows=sparse_product(quantity.rows, own_basis))

    return replace(design, quantities={name: in_basis(own) for name, own in design.quantities.items()})


def coefficient_coding(group: Group) -> tuple[Floats, Floats]:
    """Give the matrix that turns the samplers' coefficients into the stated ones, and their loadings.

    The loadings, as (coordinates, coefficients), say what each adds to a subject's coordinates for each unit
    of its predictor. An effect is recoded like the parameters if that lets it move a single coordinate.
    """
    basis, size = group.prior.spreads.basis, len(group.block)
    coding, back = np.eye(len(group.names)), np.linalg.inv(basis)
    coding[:size, :size] = basis
    back[np.abs(back) * np.abs(basis).max(axis=1) < _ROUNDING] = 0
    loadings = np.c_[np.eye(size), back[:, group.parameter[size:]]]
    predictor = np.unique(group.predictors[:, size:], axis=1, return_inverse=True)[1].ravel()
    for number in np.unique(predictor):
        own = size + np.flatnonzero(predictor == number)
        moved = np.flatnonzero(loadings[:, own].any(axis=1))
        if len(moved) == len(own):
            coding[np.ix_(own, own)] = basis[np.ix_(group.parameter[own], moved)]
            loadings[:, own] = np.eye(size)[:, moved]
    return coding, loadings


def sparse_product(left: Floats, right: Floats) -> Floats:
    """Multiply two matrices, with exact zeros where the terms cancel."""
    product = left @ right
    return np.where(np.abs(product) > _ROUNDING * (np.abs(left) @ np.abs(right)), product, 0.0)


def transformed(matrix: Floats, x: Floats) -> Floats:
    """Apply a matrix along the last axis. Unlike BLAS, this rounds alike for any number of draws."""
    result = np.zeros((*x.shape[:-1], len(matrix)))
    for row, column in zip(*np.nonzero(matrix), strict=True):
        result[..., row] += matrix[row, column] * x[..., column]
    return result
