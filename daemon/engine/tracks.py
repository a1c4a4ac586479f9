"""One method's state on one stream and horizon, as outcomes and revisions arrive."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ...config.methods import LearningSettings, RefitSettings
from ...filters.arrays import flatten, is_finite, unflatten
from ...filters.methods import Info, Method
from ...filters.randomness import keyed_generator
from ...store.arrays import Arrays

_NEAR = 12  # steps between the states that are kept for recent revisions

Lessons = Callable[[int, int | None], Any]
"""What a period teaches, given the period learned before it. None if it teaches nothing."""


class Note(NamedTuple):
    """Something that a track did, or failed to do."""

    kind: str  # step, refilter, refit, evidence or predict
    status: str  # ok, failed, dropped or abstained
    ordinal: int
    step: int
    info: Info = Info()
    message: str | None = None
    seconds: float | None = None
    periods: Sequence[int] = ()  # those that its figures are about, newest first


class Outcome(NamedTuple):
    state: Any
    info: Info
    seconds: float


class Refit(NamedTuple):
    """A refit of the state as it was after `step` periods."""

    step: int
    ordinal: int
    state: Any
    ticket: str  # names it in the log


@dataclass
class Track:
    method: Method[Any, Any]
    key: tuple[str | int, ...]  # of its random numbers
    fetch: Callable[[int], Arrays]  # an anchor of the last checkpoint
    state: Any = None
    steps: int = 0
    learned: list[int] = field(default_factory=list)  # the last periods, as far back as `anchors`
    anchors: dict[int, Any] = field(default_factory=dict)  # earlier states by step, or None
    unrefitted: int = 0  # steps since the last refit
    due: bool = False
    refit: Refit | None = None
    failures: int = 0
    errors: dict[str, str] = field(default_factory=dict)  # of each kind of work, until it succeeds
    vitals: dict[str, float] = field(default_factory=dict)  # of the last step and refit
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.state = self.method.start()

    def learn(self, ordinals: set[int], lessons: Lessons) -> None:
        """Take in new periods and revised ones, going back at most once."""
        settings = self.method.settings
        if not ordinals or not isinstance(settings, LearningSettings):
            return
        if len(self.learned) >= settings.window:
            ordinals = {each for each in ordinals if each >= self.learned[-settings.window]}
        newest = self.learned[-1] if self.learned else None
        revised = {each for each in ordinals if newest is not None and each <= newest}
        if revised:
            self._refilter(revised, lessons)
        for ordinal in sorted(ordinals - revised):
            if note := self._step(ordinal, lessons):
                self.notes.append(note)
                self.unrefitted += 1
                self._consider_refit(note.info, by_count=True)

    def request_refit(self, seq: int) -> None:
        if self.due and self.refit is None and self.learned:
            self.refit = Refit(self.steps, self.learned[-1], self.state, f"{seq}/{self.steps}")
            self.due = False

    @property
    def wants_refit(self) -> bool:
        """Whether the timer has anything to refit."""
        return isinstance(self.method.settings, RefitSettings) and self.unrefitted > 0

    @property
    def overdue(self) -> bool:
        """Whether the next refit is already due, or too much has arrived to roll this one over."""
        return self.refit is not None and (self.due or self.steps - self.refit.step >= _NEAR)

    def refit_work(self, refit: Refit) -> Callable[[], Outcome]:
        """A task that needs nothing else, and so can run anywhere."""
        return partial(_run_refit, self.method, refit.state, (*self.key, refit.ordinal, "refit"))

    def adopt_refit(self, outcome: Outcome | None, lessons: Lessons, error: str | None) -> bool:
        """Roll the refit forward, after running it if there is no `outcome` yet.

        `error` is a failure that the log recorded.
        """
        refit, self.refit = self.refit, None
        if refit is None:
            return False
        try:
            if error is not None:
                raise RefitError(error)
            outcome = outcome or self.refit_work(refit)()
        except Exception as failure:
            self.fail("refit", refit.ordinal, failure)
            return False
        self.succeed("refit")
        info = outcome.info
        self._measure(refit_ess=info.ess, rhat=info.rhat, diversity=info.diversity)
        self.unrefitted = self.steps - refit.step
        note = Note("refit", "ok", refit.ordinal, refit.step, outcome.info, None, outcome.seconds)
        again, periods = self._rewind(refit.step, outcome.state), self.learned[::-1]
        for ordinal in again:
            self._step(ordinal, lessons)
        self.notes.append(note._replace(periods=periods))
        return True

    def fail(self, kind: str, ordinal: int, failure: Exception) -> None:
        self.failures += 1
        self.errors[kind] = describe(failure)
        self.notes.append(Note(kind, "failed", ordinal, self.steps, message=self.errors[kind]))

    def abstain(self, ordinal: int) -> None:
        message = "it has too little history"
        self.notes.append(Note("predict", "abstained", ordinal, self.steps, message=message))

    def succeed(self, kind: str) -> None:
        self.errors.pop(kind, None)

    def _step(self, ordinal: int, lessons: Lessons) -> Note | None:
        """Learn one period. If that fails, the track goes on from its last good state."""
        note, rng = None, keyed_generator(*self.key, ordinal, "update")
        try:
            lesson = lessons(ordinal, self.learned[-1] if self.learned else None)
            if lesson is not None:
                started = time.perf_counter()
                state, info = self.method.update(self.state, lesson, rng)
                self.state, seconds = _checked(state), time.perf_counter() - started
                note = Note("step", "ok", ordinal, self.steps + 1, info, None, seconds, [ordinal])
                self.succeed("step")
                self._measure(ess=info.ess, diversity=info.diversity)
        except Exception as failure:
            self.fail("step", ordinal, failure)
        self.steps += 1
        self.learned.append(ordinal)
        self._anchor()
        return note

    def _measure(self, **values: float | None) -> None:
        for name, value in values.items():
            self.vitals.pop(name, None)
            if value is not None and math.isfinite(value):
                self.vitals[name] = round(float(value), 4)

    def _refilter(self, revised: set[int], lessons: Lessons) -> None:
        changed = self.steps - len(self.learned) + bisect_left(self.learned, min(revised))
        if self.refit:
            message = "its window was revised"
            self.notes.append(
                Note("refit", "dropped", self.refit.ordinal, self.steps, message=message)
            )
            self.refit, self.due = None, True
        start = max((step for step in self.anchors if step <= changed), default=0)
        again = self._rewind(start, self._anchored(start))
        notes = [self._step(ordinal, lessons) for ordinal in sorted(revised.union(again))]
        info = notes[-1].info if notes[-1] else Info()
        note = Note("refilter", "ok", min(revised), self.steps, info, periods=self.learned[-1:])
        self.notes.append(note)
        self.unrefitted += 1
        self._consider_refit(info, by_count=False)

    def _rewind(self, step: int, state: Any) -> list[int]:
        """Go back to an earlier step. Returns the periods that came after it."""
        keep = len(self.learned) - (self.steps - step)
        again, self.learned = self.learned[keep:], self.learned[:keep]
        self.state, self.steps = state, step
        self.anchors = {at: anchor for at, anchor in self.anchors.items() if at < step}
        self._anchor()
        return again

    def _anchored(self, step: int) -> Any:
        if not step:
            return self.method.start()
        if self.anchors[step] is None:
            return unflatten(self.method.start(), self.fetch(step))
        return self.anchors[step]

    def _anchor(self) -> None:
        """Keep two recent states, and two of which one is at least a window back."""
        window = getattr(self.method.settings, "window", 1)
        wanted = {(self.steps // gap - back) * gap for gap in (_NEAR, window) for back in (0, 1)}
        anchors = self.anchors | {self.steps: self.state}
        self.anchors = {step: state for step, state in anchors.items() if step in wanted and step}
        del self.learned[: -2 * max(window, _NEAR) - 1]

    def _consider_refit(self, info: Info, by_count: bool) -> None:
        settings = self.method.settings
        if isinstance(settings, RefitSettings):
            every = settings.refit_every if by_count else 0
            self.due |= bool(every) and self.steps % every == 0
            self.due |= info.diversity is not None and info.diversity < settings.min_diversity

    def save(self, prefix: str) -> tuple[dict[str, Any], Arrays]:
        states = {"now": self.state}
        facts = {name: getattr(self, name) for name in _SAVED} | {"anchors": list(self.anchors)}
        if self.refit:
            states["refit"] = self.refit.state
            facts["refit"] = self.refit.step, self.refit.ordinal, self.refit.ticket
        parts = (flatten(state, f"{prefix}/{name}") for name, state in states.items())
        return facts, {name: array for part in parts for name, array in part.items()}

    def shelve(self) -> dict[int, Arrays | None]:
        """The anchors, for a checkpoint, with None for those in the last. They leave memory."""
        anchors, self.anchors = self.anchors, dict.fromkeys(self.anchors)
        return {step: None if state is None else flatten(state) for step, state in anchors.items()}

    def restore(self, facts: dict[str, Any], arrays: Arrays, prefix: str) -> None:
        def state(name: str) -> Any:
            return unflatten(self.method.start(), arrays, f"{prefix}/{name}")

        for name in _SAVED:
            setattr(self, name, facts[name])
        self.state, self.anchors = state("now"), dict.fromkeys(facts["anchors"])
        if "refit" in facts:
            step, ordinal, ticket = facts["refit"]
            self.refit = Refit(step, ordinal, state("refit"), ticket)


_SAVED = ("steps", "learned", "unrefitted", "due", "failures", "errors", "vitals")


class RefitError(Exception):
    """A refit's failure, as the log recorded it."""


def describe(failure: BaseException) -> str:
    return str(failure) if type(failure) is RefitError else f"{type(failure).__name__}: {failure}"


def _run_refit(method: Method[Any, Any], state: Any, key: tuple[str | int, ...]) -> Outcome:
    started = time.perf_counter()
    state, info = method.refit(state, keyed_generator(*key))
    return Outcome(_checked(state), info, time.perf_counter() - started)


def _checked(state: Any) -> Any:
    if not is_finite(state):
        raise FloatingPointError("the state is no longer finite")
    return state
