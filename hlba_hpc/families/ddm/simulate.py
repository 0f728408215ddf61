"""Draw a diffusion's first exit exactly, with no time steps.

The process leaves the widest interval that is centred on it and fits between the boundaries, again and again
until it leaves by a boundary (Tuerlinckx, Maris, Ratcliff and De Boeck, 2001). From the centre of an
interval, the time of the exit is independent of its side.
"""

import numpy as np

from hlba_hpc.arrays import Flags, Floats
from hlba_hpc.families.race import wald_times


def first_exit(start: Floats, width: Floats, drift: Floats, rng: np.random.Generator) -> tuple[Floats, Flags]:
    """Draw when a diffusion with noise 1 leaves (0, `width`), and whether it does so at the top."""
    time, upper = np.zeros(len(start)), np.zeros(len(start), bool)
    active, below, above = np.arange(len(start)), start, width - start
    while len(active):
        radius = np.minimum(below, above)
        pull = drift[active] * radius
        time[active] += radius**2 * _exit_times(np.abs(pull), rng)
        rises = rng.uniform(-1, 1, len(active)) < np.tanh(pull)
        step = np.where(rises, radius, -radius)
        below, above = below + step, above - step
        inside = (below > 0) & (above > 0)
        upper[active] = np.where(radius > 0, rises, above <= 0)
        active, below, above = active[inside], below[inside], above[inside]
    return time, upper


def _exit_times(drift: Floats, rng: np.random.Generator) -> Floats:
    """Draw times to leave (−1, 1) from 0, by rejection from the time to reach 1. Over half are accepted."""
    times, pending = np.empty(len(drift)), np.arange(len(drift))
    while len(pending):
        times[pending] = t = wald_times(np.ones(len(pending)), drift[pending], rng)
        pending = pending[rng.random(len(t)) > _acceptance(t)]
    return times


def _acceptance(t: Floats) -> Floats:
    """Return the exit's density over its series' first term: by images below t = 2, and by sines above."""
    q, late = np.exp(-4 / t), np.clip(t, 2, 1e3)
    images = 1 - q * (3 - q * q * (5 - q * q * q * (7 - 9 * q * q * q * q)))
    sines = np.pi / 4 * np.sqrt(2 * np.pi * late) * late * np.exp(0.5 / late - np.pi**2 * late / 8)
    return np.where(t < 2, images, sines)
