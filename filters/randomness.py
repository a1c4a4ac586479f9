"""Random generators that are keyed by their purpose, and fast normal draws for kernels."""

import hashlib
import json
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray
from scipy.special import ndtri

from ..config.caching import cached_property
from .arrays import Floats, kernel

_CELLS, _TAIL_CELLS = 2**14, 2**6  # of equal probability: in all, and in each tail
_QUANTILES = ndtri((np.arange(_TAIL_CELLS, _CELLS - _TAIL_CELLS) + 0.5) / _CELLS).astype(np.float32)
_TAIL = float(-ndtri(_TAIL_CELLS / _CELLS))


def keyed_generator(*key: str | int) -> Generator:
    """Return a generator whose stream of numbers depends only on the key."""
    digest = hashlib.blake2b(json.dumps(key).encode(), digest_size=16).digest()
    seed: Any = _Seed(digest)
    return Generator(PCG64(seed))


class _Seed(ISpawnableSeedSequence):
    """A digest's `SeedSequence`, which starts a PCG64 without the cost of making a real one."""

    def __init__(self, digest: bytes) -> None:
        self._words = np.frombuffer(digest[::-1], "<u4")

    @cached_property
    def _sequence(self) -> SeedSequence:
        return SeedSequence(self._words)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:
            return _first_state(self._words)
        return self._sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)


@kernel
def _first_state(words: NDArray[np.uint32]) -> NDArray[np.uint64]:
    """Compute `SeedSequence(words).generate_state(4, np.uint64)` for four words."""
    pool, state, factor = np.empty(4, np.int64), np.zeros(4, np.uint64), 0x43B0D7E5
    for n in range(4):
        pool[n], factor = _scramble(np.int64(words[n]), factor, 0x931E8875)
    for source in range(4):
        for n in range(4):
            if n != source:
                word, factor = _scramble(pool[source], factor, 0x931E8875)
                mixed = (0xCA01F9DD * pool[n] - 0x4973F715 * word) & 0xFFFFFFFF
                pool[n] = mixed ^ mixed >> 16
    factor = 0x8B51F9DD
    for n in range(8):
        word, factor = _scramble(pool[n % 4], factor, 0x58F38DED)
        state[n // 2] |= np.uint64(word) << np.uint64(n % 2 * 32)
    return state


@kernel
def _scramble(word: Any, factor: int, step: int) -> tuple[int, int]:
    """Hash a 32-bit word as `SeedSequence` does. Return it and the factor for the next."""
    following = factor * step & 0xFFFFFFFF
    word = (word ^ factor) * following & 0xFFFFFFFF
    return word ^ word >> 16, following


class KeyedGenerators(Sequence[Generator]):
    """A generator for each key, made when it is asked for, since many methods draw nothing."""

    def __init__(self, keys: Sequence[tuple[str | int, ...]]) -> None:
        self._keys = keys

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, place: Any) -> Any:
        return keyed_generator(*self._keys[place])


def normals(shape: tuple[int, ...], rng: Generator) -> Floats:
    """Draw standard normals, much faster than `rng.standard_normal` when there are thousands."""
    size = prod(shape)
    values = np.empty(size + -size % 4)
    fill_normal(values, rng.bit_generator.random_raw() >> 1)
    return values[:size].reshape(shape)


@kernel
def fill_normal(values: Floats, seed: int) -> None:
    """Fill a flat array, whose length is a multiple of 4, with normals from a new `seed`.

    A draw is the middle of one of 16,384 cells of equal probability. Beyond 2.66, where the cells
    would be wider than 0.005, it is exact.
    """
    for n in range(len(values) // 4):
        bits = _bits(seed, n)
        for k in range(4):
            cell = (bits >> np.uint64(16 * k) & np.uint64(_CELLS - 1)) - np.uint64(_TAIL_CELLS)
            if cell < np.uint64(len(_QUANTILES)):
                values[np.uint64(4 * n + k)] = _QUANTILES[cell]
            else:
                values[4 * n + k] = _beyond(int(np.int64(bits)) + k) * (
                    1 if cell & np.uint64(1) else -1
                )


@kernel
def _beyond(seed: int) -> float:
    """Draw a normal above `_TAIL`, by Marsaglia's method."""
    n = 0
    while True:
        x = np.sqrt(_TAIL**2 - 2 * np.log(_uniform(seed, n)))
        if x * _uniform(seed, n + 1) < _TAIL:
            return float(x)
        n += 2


@kernel
def _uniform(seed: int, n: int) -> float:
    return (float(_bits(seed, n) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _bits(seed: int, n: int) -> np.uint64:
    """Return output `n` of the generator SplitMix64."""
    bits = np.uint64(seed) + np.uint64(n + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
