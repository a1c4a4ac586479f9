"""Hamiltonian proposals (Neal, 2011), for chains that move side by side.

A path of hundreds of unknowns can be moved whole, and far, by following the slope of its log
density. The proposal is reversible for any slope that depends on the position alone, so a cheap
approximation will do as long as the true density decides what is accepted.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .arrays import Floats, kernel
from .randomness import normals

WANTED_ACCEPTANCE = 0.85
_DURATION = 2.8  # a standard normal forgets its start in 1.6, and a posterior has slower parts
_LONGEST_STEP = 0.3


def propose(
    start: Floats, slope: Callable[[Floats], Floats], size: float, most: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Return each chain's proposal, and the term to add to its log acceptance ratio.

    `start` is (chains, unknowns), scaled so that none has a posterior sd much above 1. `size` is at
    most 1, and shortens the leapfrog steps, of which there are at most `most`. Each chain's steps
    differ at random, so that one in a steep place can leave it.
    """
    step = size * _LONGEST_STEP
    steps = step * rng.uniform(0.5, 1.3, len(start))
    position, momentum = start.copy(), normals(start.shape, rng)
    before = np.einsum("nd,nd->n", momentum, momentum)
    for count in range(min(int(np.ceil(_DURATION / step)), most)):
        _leap(position, momentum, slope(position), steps if count else steps / 2, steps)
    _leap(position, momentum, slope(position), steps / 2, 0 * steps)
    gains = (before - np.einsum("nd,nd->n", momentum, momentum)) / 2
    lost = ~(gains > -1e6)  # such a path has run away, and may no longer be finite
    position[lost], gains[lost] = start[lost], -np.inf
    return position, gains


@kernel
def _leap(position: Floats, momentum: Floats, slopes: Floats, kicks: Floats, steps: Floats) -> None:
    """Take one leapfrog step in place, with a step size for each chain."""
    for n in range(len(position)):
        kick, step = kicks[n], steps[n]
        for d in range(position.shape[1]):
            momentum[n, d] += kick * slopes[n, d]
            position[n, d] += step * momentum[n, d]
