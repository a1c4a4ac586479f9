"""One method's state on one stream and horizon, and the earlier states that a revision needs."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ....config.methods import RefitSettings
from ....config.names import VALUE
from ....filters.methods import Info, Method, require_finite
from ....filters.randomness import keyed_generator
from ....store.checkpoints.arrays import Arrays
from ..failures import describe

_NEAR = 12  # steps between the snapshots that are kept for recent revisions


class TrackName(NamedTuple):
    """Identifies one of a stream's tracks."""

    role: str  # combiner or agent
    name: str
    horizon: int | None  # an agent has one state for all horizons
    variable: str | None = VALUE  # and a joint method one for all variables


def label_of(method: str, horizon: int | None, variable: str | None) -> str:
    """Return a track's key in a period's tables. A joint combiner's trials use each variable's."""
    return f"{method}\t{horizon}\t{variable}"


class Note(NamedTuple):
    """Something that a track did, or failed to do, which becomes a row of `diagnostics`."""

    track: TrackName
    kind: str  # step, refilter, refit, evidence or predict
    status: str  # ok, failed, dropped or abstained
    ordinal: int
    step: int
    info: Info = Info()
    message: str | None = None
    seconds: float | None = None
    periods: Sequence[int] = ()  # those that its figures are about, newest first


class Refit(NamedTuple):
    """A request to refit a track's state as it was after `step` periods."""

    step: int
    ordinal: int
    state: Any
    ticket: str  # names it in the log


class Refitted(NamedTuple):
    """The result of a refit, and how long it took."""

    state: Any
    info: Info
    seconds: float


@dataclass(eq=False)
class Track:
    """A method's state, with its snapshots, its pending refit and its health.

    `steps` counts the periods that it has filtered. `learned` lists only the last of them, enough
    to come forward again from any snapshot.
    """

    name: TrackName
    method: Method[Any, Any]
    kind: object  # the same for tracks whose methods are interchangeable, even in other groups
    key: tuple[str | int, ...]  # from which its random numbers are seeded
    notes: list[Note]  # which the stream's tracks share
    state: Any
    steps: int = 0
    learned: list[int] = field(default_factory=list)  # the ordinals of its last periods
    snapshots: dict[int, Any] = field(default_factory=dict)  # by step; None if in the checkpoint
    refitted: list[int] = field(default_factory=list)  # the snapshots that came from a refit
    unrefitted: int = 0  # steps since the last refit
    due: bool = False  # whether a refit is needed, and has not been asked for yet
    refit: Refit | None = None  # the one that has been asked for, and not yet adopted
    failures: int = 0
    errors: dict[str, str] = field(default_factory=dict)  # of each kind of work, until it succeeds
    vitals: dict[str, float] = field(default_factory=dict)  # ess, diversity and the like
    remark: str | None = None  # of the last step or refit

    def __post_init__(self) -> None:
        self.label = label_of(*self.name[1:])
        self.window: int = getattr(self.method.settings, "window", 1)
        settings = self.method.settings
        self.skips_overlaps: bool = getattr(settings, "skip_overlaps", False)
        self.refitting = settings if isinstance(settings, RefitSettings) else None

    def note(self, kind: str, status: str, ordinal: int, message: str) -> None:
        self.notes.append(Note(self.name, kind, status, ordinal, self.steps, message=message))

    def fail(self, kind: str, ordinal: int, failure: Exception) -> None:
        self.failures += 1
        self.errors[kind] = describe(failure)
        self.note(kind, "failed", ordinal, self.errors[kind])

    def succeed(self, kind: str) -> None:
        self.errors.pop(kind, None)

    def measure(self, **values: float | None) -> None:
        """Replace some of the `vitals`. A value that is None, or not finite, removes its name."""
        for name, value in values.items():
            self.vitals.pop(name, None)
            if value is not None and math.isfinite(value):
                self.vitals[name] = round(float(value), 4)

    def snapshot_steps(self, steps: int) -> set[int]:
        """Return the steps whose states are to be kept, once the track has taken `steps`.

        Two are recent. The other two are multiples of the window, so one is at least a window back.
        """
        near, far = steps - steps % _NEAR, steps - steps % self.window
        return {near, near - _NEAR, far, far - self.window} - {0}

    def advance(self, ordinals: Sequence[int], state: Any) -> None:
        """Take on the state after some more periods."""
        self.state, self.steps = state, self.steps + len(ordinals)
        self.learned += ordinals
        wanted, held = self.snapshot_steps(self.steps), self.snapshots | {self.steps: state}
        self.snapshots = {step: each for step, each in held.items() if step in wanted}
        self.refitted = [step for step in self.refitted if step in self.snapshots]
        del self.learned[: -2 * max(self.window, _NEAR) - 1]

    def rewind(self, step: int, state: Any) -> list[int]:
        """Go back to an earlier step. Returns the periods that came after it."""
        keep = len(self.learned) - (self.steps - step)
        again, self.learned = self.learned[keep:], self.learned[:keep]
        self.snapshots = {at: each for at, each in self.snapshots.items() if at < step}
        self.steps = step
        self.advance([], state)
        return again

    def rewind_before(self, ordinal: int, fetch: Callable[[TrackName, int], Arrays]) -> list[int]:
        """Go back to the last snapshot before a period, and return the periods that came after it.

        Any pending refit is dropped. `fetch` reads a snapshot that is only in the checkpoint.
        """
        if self.refit:
            self.note("refit", "dropped", self.refit.ordinal, "its window was revised")
            self.refit, self.due = None, True
        step = self._snapshot_before(ordinal)
        state = self.snapshots[step] if step else self.method.start()
        if state is None:
            state = self.method.restore(fetch(self.name, step), "")
        return self.rewind(step, state)

    def reaches(self, ordinal: int) -> bool:
        """Whether it can go back to before a period, and still lists all the periods since."""
        forgotten = self.steps - len(self.learned)
        return not forgotten or (
            ordinal > self.learned[0] and self._snapshot_before(ordinal) >= forgotten
        )

    def _snapshot_before(self, ordinal: int) -> int:
        changed = self.steps - len(self.learned) + bisect_left(self.learned, ordinal)
        return max((at for at in self.snapshots if at <= changed), default=0)

    @property
    def wants_refit(self) -> bool:
        """Whether the timer has anything to refit."""
        return self.refitting is not None and self.unrefitted > 0

    @property
    def overdue(self) -> bool:
        """Whether the next refit is already due, or too much has arrived to roll this one over."""
        return self.refit is not None and (self.due or self.steps - self.refit.step >= _NEAR)

    def consider_refit(self, info: Info, by_count: bool, step: int) -> None:
        """Count a step or a refilter toward the next refit."""
        self.unrefitted += 1
        if settings := self.refitting:
            every = settings.refit_every if by_count else 0
            self.due |= bool(every) and step % every == 0
            self.due |= self.lacks_diversity(info.diversity)

    def lacks_diversity(self, diversity: float | None) -> bool:
        """Whether particles with this diversity call for a refit."""
        settings = self.refitting
        return settings is not None and diversity is not None and diversity < settings.min_diversity

    def request_refit(self, seq: int) -> None:
        """Make a refit of the present state pending, if one is due and none is pending."""
        if self.due and self.refit is None and self.learned:
            self.refit, self.due = self.refit_of_state(seq), False

    def refit_of_state(self, seq: int) -> Refit:
        """Describe a refit of the present state, which the log entry `seq` has brought about."""
        return Refit(self.steps, self.learned[-1], self.state, f"{seq}/{self.steps}")

    def refit_work(self, refit: Refit) -> Callable[[], Refitted]:
        """Return a task that needs nothing else, and so can run anywhere."""
        return partial(_run_refit, self.method, refit.state, (*self.key, refit.ordinal, "refit"))


def _run_refit(method: Method[Any, Any], state: Any, key: tuple[str | int, ...]) -> Refitted:
    started = time.perf_counter()
    state, info = method.refit(state, keyed_generator(*key))
    require_finite(state)
    return Refitted(state, info, time.perf_counter() - started)
