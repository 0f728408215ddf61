"""The buffers of the kernel. A slot is one trial at one set of parameters, and a row holds a number per slot.

Rows lie at constant offsets in one flat buffer, which proves to LLVM that they don't overlap.
"""

import math

import numpy as np

from hlba_hpc.arrays import Floats

SLOTS = 128

# Rows of `race[accumulator]`. From SPARE on, the kernel keeps a copy of them for some slots.
THRESHOLD, START, DRIFT, DRIFT_SD, NON_DECISION, SPARE = range(0, 6 * SLOTS, SLOTS)
RACE_SIZE = 2 * SPARE

# Rows of `work`. The caller fills RT, and reads RESULT. Scratch rows start at SCRATCH.
RT, RESULT, PRODUCT, TAIL_RT, SCRATCH = range(0, 5 * SLOTS, SLOTS)
WORK_SIZE = SCRATCH + 19 * SLOTS


def aligned_zeros(*shape: int) -> Floats:
    """A buffer that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    first = -buffer.__array_interface__["data"][0] // 8 % 8
    return buffer[first : first + size].reshape(shape)
