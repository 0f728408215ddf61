"""Named scratch space for kernels, which allocate nothing themselves."""

from typing import Any, TypeVar

import numpy as np

from hlba_hpc.numerics import tiles
from hlba_hpc.numerics.vectors import WIDTH

Scratch = TypeVar("Scratch", bound=tuple[Any, ...])


def new_scratch(kind: type[Scratch], entries: int) -> Scratch:
    """Allocate a named tuple of one block's random keys, followed by tiles of so many entries each."""
    count = len(kind.__annotations__) - 1
    return kind(np.empty(WIDTH, np.uint64), *tiles.empty(count, entries * WIDTH))
