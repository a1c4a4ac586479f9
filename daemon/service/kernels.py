"""Loading the kernels that some settings need, before a stream calls them.

The compiler never gives back its memory, 130 MB or more, so it runs in a process of its own.
"""

import logging
import subprocess
import sys
import threading
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numba.core import event
from numpy.random import Generator

from ...config import kernel_cache
from ...config.settings import StreamSettings
from ...filters import Case, JointCase, JointCombiner, JointNormal, Mixture, Normal, Quantiles
from ...filters.agents.parts import Part, Predictors
from ...filters.agents.protocol import JointAgent, JointReading, Reading
from ...filters.combiners.groups import Alone, GroupCombiner
from ...filters.densities import StudentMixture, summary_table
from ...filters.randomness import keyed_generator
from ...filters.scores import score_all
from ..engine.methods.plan import make_method, plan_of

_METHODS = {"combiners", "combiner", "agents", "agent", "multivariate"}
_READINGS = 40  # enough for every agent to leave its fallback
_NOT_SAVED = (
    "the compiled methods cannot be saved (%s), so each start compiles them again; "
    "to save them elsewhere, set NUMBA_CACHE_DIR to a folder that this user can write"
)

logger = logging.getLogger(__name__)

_loaded: set[str] = set()
_loading = threading.Lock()


class _NotCached(BaseException):
    """Interrupts a compilation. It is not an `Exception`, so that no method can catch it."""


class _StopCompiling(event.Listener):  # type: ignore[misc]
    """A Numba listener that raises `_NotCached` as soon as this thread starts to compile."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCached

    def on_end(self, _: object) -> None:
        pass


@lru_cache(maxsize=256)
def load_kernels_for(text: str) -> None:
    """Load the kernels for a stream's settings, given as the JSON that the log holds."""
    load_kernels(plan_of(text).settings)


def load_kernels(settings: StreamSettings) -> None:
    """Load the kernels that these settings need, compiling them first if they are not cached."""
    given = settings.model_dump_json(include=_METHODS)
    if given in _loaded:
        return
    with _loading:
        try:
            with event.install_listener("numba:compile", _StopCompiling()):
                _exercise(settings)
        except _NotCached:
            logger.info("compiling the methods, once; this takes about a minute")
            if kernel_cache.problem is None:
                _compile_elsewhere(given)
            _exercise(settings)
            if kernel_cache.problem:
                logger.warning(_NOT_SAVED, kernel_cache.problem)
        _loaded.add(given)


def _compile_elsewhere(settings: str) -> None:
    with suppress(OSError):  # then they are compiled here
        subprocess.run([sys.executable, "-P", "-m", __name__, settings], capture_output=True)


def _exercise(settings: StreamSettings) -> None:
    """Call every kernel of each method, with the types that a stream would give it."""
    rng = keyed_generator("start-up")
    parts = Normal(0.0, 1.0), Quantiles([0.25, 0.75], [0.0, 1.0])
    densities = [*parts, Mixture(parts), StudentMixture.condense(np.arange(3.0), np.ones(3), 9.0)]
    summary_table(densities, [0.5])
    score_all(densities, 0.0)
    for name in settings.combiners:
        with suppress(Exception):  # it is reported when it happens on a stream
            _combine(make_method(settings, "combiner", name), rng)
    for name in settings.agents:
        with suppress(Exception):
            _forecast(make_method(settings, "agent", name), rng)


def _combine(combiner: Any, rng: Generator) -> None:
    one = Case({"a": Normal(0.0, 1.0)}, 0.0)
    several = JointCase({"a": JointNormal("xy", [0, 0], [[1, 0], [0, 1]])}, {"x": 0.0, "y": 0.0})
    case = several if isinstance(combiner, JointCombiner) else one
    if hasattr(combiner.settings, "window"):
        combiner.settings = combiner.settings.model_copy(update={"window": 1})
    if isinstance(combiner, GroupCombiner):
        combiner = Alone(combiner)
    state = combiner.start()
    for _ in range(2):
        state = combiner.refit(combiner.update_many([state], [[case]], [[rng]])[0][0], rng)[0]
        combiner.predict(state, case.panel, rng)


def _forecast(agent: Any, rng: Generator) -> None:
    state = agent.start()
    for x, y, z in rng.normal(size=(_READINGS, 3)).tolist():
        joint = isinstance(agent, JointAgent)
        known = {"z": z}
        reading = JointReading({"x": x, "y": y}, 1, known) if joint else Reading(x, 1, known)
        state = agent.update(state, reading, rng)[0]
    state = agent.refit(state, rng)[0]
    outlooks = []
    for edge in ([], [Predictors({}, {"z": [Part(0.0, 1 / 3, 1.0)]}, 3)]):
        outlooks.append(agent.predict_horizons(state, [2], [rng], edge)[0].outlook)
    if all(outlooks):
        agent.explain_move(*outlooks)


if __name__ == "__main__":
    _exercise(StreamSettings.model_validate_json(sys.argv[1]))
