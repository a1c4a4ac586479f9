"""Loading the kernels at start-up, so that the first event does not wait for the compiler.

The compiler never gives back its memory, some 130 MB, so it runs in a process of its own.
"""

import subprocess
import sys
import threading
from contextlib import suppress

from numba.core import event

from ..config.settings import StreamSettings
from ..filters import Case, Normal, make_combiner
from ..filters.randomness import keyed_generator


class _NotCached(BaseException):
    """Not an Exception, so that it passes through whatever asked for the kernel."""


class _StopCompiling(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def load_kernels(settings: StreamSettings) -> None:
    try:
        with event.install_listener("numba:compile", _StopCompiling()):
            _exercise(settings)
    except _NotCached:
        given = settings.model_dump_json(include={"combiners", "combiner"})
        with suppress(OSError):  # then they are compiled here
            subprocess.run([sys.executable, "-P", "-m", __name__, given], capture_output=True)
        _exercise(settings)


def _exercise(settings: StreamSettings) -> None:
    """Call every kernel of each combiner, with the types that a stream would give it."""
    rng, case = keyed_generator("start-up"), Case({"a": Normal(0.0, 1.0)}, 0.0)
    for name in settings.combiners:
        with suppress(Exception):  # it is reported when it happens on a stream
            combiner = make_combiner(name, **settings.combiner.get(name, {}))
            if hasattr(combiner.settings, "window"):
                combiner.settings = combiner.settings.model_copy(update={"window": 1})
            state = combiner.start()
            for _ in range(2):
                state = combiner.refit(combiner.update(state, case, rng)[0], rng)[0]
                combiner.predict(state, case.panel, rng)


if __name__ == "__main__":
    _exercise(StreamSettings.model_validate_json(sys.argv[1]))
