"""Moments of draws that stay usable when the draws are poor."""

import numpy as np

from hlba_hpc.arrays import Floats


def precision_of(centred: Floats) -> Floats:
    """Give the inverse covariance of draws in columns, positive definite even if they are few or stuck."""
    covariance = centred @ centred.T / centred.shape[1]
    spread = np.sqrt(np.diag(covariance) + 1e-20)
    strengths, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    root = axes / np.sqrt(np.maximum(strengths, 1e-9)) / spread[:, None]
    return root @ root.T
