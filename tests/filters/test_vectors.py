"""The hot kernels compile to instructions that work on several numbers at once."""

import platform
import re

import numpy as np
import pytest
from numba import njit, typeof

from densecast.filters import particles
from densecast.filters.combiners.bps import cloud, dlm, triangles
from densecast.filters.combiners.tvw import fast_step

ROWS, ROW, PAIR = np.zeros((1, 1)), np.zeros(1), (1.0, 1.0)

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")


def _arithmetic(kernel, *arguments):
    """How many multiplications its code has that are packed, and how many that are single."""
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    fresh = njit(**options)(kernel.py_func)  # a cached kernel has no assembly to show
    fresh.compile(tuple(map(typeof, arguments)))
    [code] = fresh.inspect_asm().values()
    own = code.partition(".Lfunc_end0")[0]
    return [len(re.findall(rf"\bv?(?:mul|fn?m\w+){kind}d\b", own)) for kind in "ps"]


@pytest.mark.parametrize(
    "call", [(dlm.forecast, ROWS, ROWS, ROWS), (triangles.cholesky, ROWS, 1)], ids=["ldl", "root"]
)
def test_algebra_on_lanes_has_no_single_arithmetic(call):
    packed, single = _arithmetic(*call)
    assert (packed > 0, single) == (True, 0)


@pytest.mark.parametrize(
    "call",
    [(cloud._fits, ROW, ROW, 1.0), (particles.normalise, ROW), (fast_step._sds, ROW, PAIR)],
    ids=["logs", "weights", "sds"],
)
def test_loops_over_a_power_series_are_vectorised(call):
    assert _arithmetic(*call)[0] >= 10


def test_a_loop_that_cannot_be_vectorised_shows_as_such():
    packed, single = _arithmetic(particles.resample, ROW, 0.5)
    assert (packed, single > 0) == (0, True)
