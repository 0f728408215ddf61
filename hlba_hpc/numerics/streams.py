"""Give each particle a random stream, named by (seed, place in the run, index) and never by a rank.

A stream is SplitMix64: its n-th value is a hash of key + n·γ, so there is no state to store.
"""

import math
import zlib

import numpy as np

from hlba_hpc.arrays import Floats, Keys
from hlba_hpc.numerics.compiled import inlined, kernel, subroutine
from hlba_hpc.numerics.vector_maths import horner, log
from hlba_hpc.numerics.vectors import WIDTH, fma, load, sqrt, store

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


def generator(seed: int, *place: int | str) -> np.random.Generator:
    """Make a NumPy generator for work that is never split over ranks."""
    words = tuple(zlib.crc32(part.encode()) if isinstance(part, str) else part for part in place)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words))


class Streams:
    """Draw from each particle's stream. A result has the given shape, and then an axis of particles."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        self._used = 0

    @classmethod
    def at(cls, share: slice, seed: int, *place: int | str) -> "Streams":
        """Make the streams of this share of the particles, for one place in a run."""
        keys = generator(seed, *place).integers(2**64, size=share.stop, dtype=np.uint64)
        return cls(keys[share])

    def uniform(self, *shape: int) -> Floats:
        """Draw uniform values on (0, 1), without the ends."""
        out = np.empty((math.prod(shape), len(self.keys)))
        _fill_uniform(self._advance(len(out)), 1, out)
        return out.reshape(*shape, len(self.keys))

    def log_uniform(self, *shape: int) -> Floats:
        return np.log(self.uniform(*shape))

    def normal(self, *shape: int) -> Floats:
        rows = math.prod(shape)
        out = np.empty((rows + rows % 2, len(self.keys)))
        _fill_normal(self._advance(len(out)), out)
        return out[:rows].reshape(*shape, len(self.keys))

    def chi_square(self, dof: int, *shape: int) -> Floats:
        """Draw χ² values, for whole degrees of freedom up to 1,000."""
        out = np.empty((math.prod(shape), len(self.keys)))
        _fill_uniform(self._advance(len(out) * (dof // 2)), dof // 2, out)
        even = -2 * np.log(out).reshape(*shape, len(self.keys))
        return even + self.normal(*shape) ** 2 if dof % 2 else even

    def gamma(self, shapes: Floats) -> Floats:
        """Draw one row of gamma values for each shape parameter, at rate 1. A shape of zero gives zero."""
        out = np.empty((len(shapes), len(self.keys)))
        _fill_gamma(self._advance(len(shapes)), np.array(shapes, float), out)
        return out

    def branch(self) -> Keys:
        """Return fresh keys for one call of a kernel that draws by `substreams`."""
        return self._advance(1)

    def fork(self) -> Keys:
        """Return the keys of new streams that are independent of these."""
        return (self.uniform(1)[0] * 2.0**52).astype(np.uint64)

    def _advance(self, count: int) -> Keys:
        """Use up `count` values of each stream, and return keys that start at the first of them."""
        start = self.keys + np.uint64(self._used * int(_GAMMA) % 2**64)
        self._used += count
        return start


@inlined
def _random_bits(key: np.uint64, count: int) -> np.uint64:
    x = key + np.uint64(count + 1) * _GAMMA
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _to_uniform(bits: np.uint64) -> float:
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def _normal_pair(key: np.uint64, count: int) -> tuple[float, float]:
    """Draw two normal values by Box–Muller on a half circle, with a spare bit for the side."""
    radius, bits = math.sqrt(-2 * log(_to_uniform(_random_bits(key, count)))), _random_bits(key, count + 1)
    angle = math.pi * (_to_uniform(bits) - 0.5)
    sine, cosine = angle * horner(0.0, _SINE, angle * angle), horner(0.0, _COSINE, angle * angle)
    return radius * sine, radius * (cosine if bits & np.uint64(1) else -cosine)


@kernel
def _fill_uniform(keys: Keys, factors: int, out: Floats) -> None:
    """Fill `out` with products of `factors` uniform values."""
    for r in range(len(out)):
        for i in range(len(keys)):
            out[r, i] = 1.0
        for k in range(factors):
            for i in range(len(keys)):
                out[r, i] *= _to_uniform(_random_bits(keys[i], r * factors + k))


@kernel
def _fill_normal(keys: Keys, out: Floats) -> None:
    for r in range(0, len(out), 2):
        for i in range(len(keys)):
            out[r, i], out[r + 1, i] = _normal_pair(keys[i], r)


@kernel
def _fill_gamma(keys: Keys, shapes: Floats, out: Floats) -> None:
    for r in range(len(shapes)):
        gammas(keys, r, shapes[r], out[r])


@subroutine
def gammas(keys: Keys, place: int, shape: float, out: Floats) -> None:
    """Fill `out` with one gamma value for each key, drawn from a substream of its own.

    This is Marsaglia and Tsang's rejection method for shape + 1, and then a step down.
    """
    d = shape + 2 / 3
    for i in range(len(keys)):
        key, count = _random_bits(keys[i], place), 1
        while True:
            x = _normal_pair(key, count)[0]
            root = 1 + x / math.sqrt(9 * d)
            v = root * root * root
            if v > 0 and log(_to_uniform(_random_bits(key, count + 2))) < 0.5 * x * x + d * (1 - v + log(v)):
                break
            count += 3
        out[i] = d * v * math.exp(log(_to_uniform(_random_bits(key, 0))) / shape)


# The rest draw tiles for one block of particles. Those that take a `place` return the next unused one.


@inlined
def substreams(branch: Keys, block: int, number: int, keys: Keys) -> None:
    """Fill `keys` with a block's streams for this number, such as a subject's, whichever rank asks."""
    for i in range(WIDTH):
        keys[i] = _random_bits(_random_bits(branch[block * WIDTH + i], 0), number)


@subroutine
def uniforms(keys: Keys, place: int, count: int, out: Floats) -> int:
    """Fill `count` entries of the tile `out` with uniform values."""
    for r in range(count):
        for i in range(WIDTH):
            out[r * WIDTH + i] = _to_uniform(_random_bits(keys[i], place + r))
    return place + count


@subroutine
def normals(keys: Keys, place: int, count: int, out: Floats) -> int:
    """Fill `count` entries of the tile `out` with normal values, and one more if `count` is odd."""
    place = uniforms(keys, place, count + count % 2, out)
    for r in range(0, count * WIDTH, 2 * WIDTH):  # This is Box–Muller, by way of half the angle.
        radius, half = sqrt(-2.0 * log(load(out, r))), math.pi * (load(out, r + WIDTH) - 0.5)
        sine, cosine = half * horner(0.0, _SINE, half * half), horner(0.0, _COSINE, half * half)
        store(out, r, 2.0 * radius * sine * cosine)
        store(out, r + WIDTH, radius * fma(-2.0 * sine, sine, 1.0))
    return place


@subroutine
def chi_squares(keys: Keys, place: int, dof: int, out: Floats) -> int:
    """Put a χ² value, for a whole `dof` up to 1,000, first in `out`, and overwrite its second entry."""
    place = normals(keys, place, dof % 2, out)
    odd = load(out, 0)
    store(out, 0, 1.0)
    for r in range(dof // 2):
        for i in range(WIDTH):
            out[i] *= _to_uniform(_random_bits(keys[i], place + r))
    even = -2.0 * log(load(out, 0))
    store(out, 0, fma(odd, odd, even) if dof % 2 else even)
    return place + dof // 2
