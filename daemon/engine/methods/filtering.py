"""Moving many tracks through their periods side by side, and adopting their refits."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ....config.methods import LearningSettings
from ....filters.methods import Info
from ....filters.randomness import KeyedGenerators
from ..failures import LoggedError
from ..state.track import Note, Refit, Track
from ..turn import Turn
from .inputs import learning_inputs
from .refits import Ticket


class TrackRun(NamedTuple):
    """The periods that a track is to learn from, in order."""

    turn: Turn
    track: Track
    ordinals: Sequence[int]


class _FilterStep(NamedTuple):
    """The diagnostics of one period from which a track has learned."""

    ordinal: int
    number: int
    info: Info
    seconds: float


def teach(runs: Sequence[TrackRun]) -> None:
    """Have tracks learn from new periods and revised ones, with any refits that fall due.

    A track with revised periods goes back once, to a snapshot before the first of them, and filters
    again. Revisions that are older than its window are ignored.
    """
    revised: list[TrackRun] = []
    fresh: list[TrackRun] = []
    firsts: dict[Track, int] = {}  # the first revised period
    starts: dict[Track, tuple[Turn, Refit]] = {}  # snapshots that may need a refit
    for turn, track, ordinals in runs:
        if not isinstance(track.method.settings, LearningSettings):
            ordinals = []
        if not ordinals and not track.refitting:
            continue
        if len(track.learned) >= track.window:
            ordinals = [each for each in ordinals if each >= track.learned[-track.window]]
        if old := [each for each in ordinals if track.learned and each <= track.learned[-1]]:
            firsts[track] = old[0]
            latest = track.state
            again = track.rewind_before(old[0], turn.stream.fetch_snapshot)
            track.state = track.method.rewound(track.state, latest)
            revised.append(TrackRun(turn, track, sorted({*old, *again})))
            if turn.history and track.learned and track.steps not in track.refitted:
                starts[track] = turn, track.refit_of_state(turn.head.seq)
        fresh.append(TrackRun(turn, track, ordinals[len(old) :]))
    for track, steps in _advance(revised, again=True).items():
        info = steps[-1].info if steps and steps[-1].number == track.steps else Info()
        note = Note(track.name, "refilter", "ok", firsts[track], track.steps, info)
        track.notes.append(note._replace(periods=track.learned[-1:]))
        if track in starts and track.lacks_diversity(info.diversity):
            info = _refit_snapshot(track, *starts[track])
        track.consider_refit(info, by_count=False, step=track.steps)
    while fresh:
        legs = [TrackRun(turn, track, own[: _until_refit(track)]) for turn, track, own in fresh]
        for track, steps in _advance(legs).items():
            for ordinal, number, info, seconds in steps:
                note = Note(
                    track.name, "step", "ok", ordinal, number, info, None, seconds, [ordinal]
                )
                track.notes.append(note)
                track.consider_refit(info, by_count=True, step=number)
        for turn, track, _ in legs:
            refit(turn, track)
        fresh = _rest(fresh, legs)


def refit(turn: Turn, track: Track) -> bool:
    """Ask for a refit if one is due, and return whether one was adopted.

    History waits for its refits. A live stream goes on, and the log says when to adopt each. It
    waits only for a nowcaster's first, without which that could not use its indicators at all.
    """
    adopted = track.overdue and adopt(turn, track)
    waits = turn.history
    if track.method.needs_refit(track.state):
        track.due |= track.refit is None
        waits |= not track.method.is_fitted(track.state)
    track.request_refit(turn.head.seq)
    return (waits and adopt(turn, track)) or adopted


def adopt(turn: Turn, track: Track, error: str | None = None) -> bool:
    """Give a track the state from its pending refit, and filter the periods that came since.

    The refit is run here if it has not finished elsewhere. `error` is its failure, if the log
    records one. Returns whether a refit was adopted.
    """
    asked, track.refit = track.refit, None
    if asked is None:
        return False
    try:
        if error is not None:
            raise LoggedError(error)
        ticket = Ticket(track.name, asked.ticket)
        done = turn.finished(turn.stream.name, ticket) if turn.finished else None
        state, info, seconds = done or track.refit_work(asked)()
    except Exception as failure:
        track.fail("refit", asked.ordinal, failure)
        return False
    track.succeed("refit")
    track.measure(refit_ess=info.ess, rhat=info.rhat, diversity=info.diversity)
    track.unrefitted = track.steps - asked.step
    if track.method.remarks_on_refits:
        track.remark = info.remark
    again = track.rewind(asked.step, state)
    if asked.step in track.snapshots:
        track.refitted = sorted({*track.refitted, asked.step})
    note = Note(
        track=track.name,
        kind="refit",
        status="ok",
        ordinal=asked.ordinal,
        step=asked.step,
        info=info,
        seconds=seconds,
        periods=track.learned[::-1],
    )
    _advance([TrackRun(turn, track, again)], again=True)
    track.notes.append(note)
    return True


def _refit_snapshot(track: Track, turn: Turn, snapshot: Refit) -> Info:
    """Refit the snapshot that a revision started from. Returns the diversity that this leaves.

    A refit of the newest state would be lost to the next revision, which goes back behind it. On
    a stream that is revised with every release, each release would then need a refit of its own.
    A live stream does refit the newest state, since its refits run in the background.

    Outcomes that fill old gaps can push the snapshot beyond the periods that the track remembers.
    It could not be rolled forward from there, so the newest state is refitted instead.
    """
    if track.steps - snapshot.step < len(track.learned):
        track.refit = snapshot
        adopt(turn, track)
    return Info(diversity=track.vitals.get("diversity"))


def _until_refit(track: Track) -> int | None:
    """Return how many steps a track can take before a refit might fall due, or None for any."""
    if (settings := track.refitting) is None:
        return None
    if settings.min_diversity or track.due or track.refit:
        return 1
    return (
        settings.refit_every - track.steps % settings.refit_every if settings.refit_every else None
    )


def _rest(runs: Sequence[TrackRun], legs: Sequence[TrackRun]) -> list[TrackRun]:
    """Return what is left of each run after its first part, which `legs` holds."""
    return [
        TrackRun(turn, track, ordinals[len(leg.ordinals) :])
        for (turn, track, ordinals), leg in zip(runs, legs, strict=True)
        if len(ordinals) > len(leg.ordinals)
    ]


def _advance(runs: Sequence[TrackRun], again: bool = False) -> dict[Track, list[_FilterStep]]:
    """Filter the runs, stopping wherever a track keeps a snapshot, and return each one's steps.

    `again` says that the periods have been filtered before, so the method's `refilter_many` is
    used.
    """
    steps: dict[Track, list[_FilterStep]] = {run.track: [] for run in runs}
    runs = [run for run in runs if run.ordinals]
    for turn, _, ordinals in runs:
        turn.stream.periods.prefetch(ordinals)
    while runs:
        legs = []
        alike: dict[object, list[TrackRun]] = defaultdict(list)
        for turn, track, ordinals in runs:
            end = track.steps + len(ordinals)
            stops = track.snapshot_steps(end) if len(ordinals) > 1 else ()
            stop = min([end, *(at for at in stops if at > track.steps)])
            legs.append(TrackRun(turn, track, ordinals[: stop - track.steps]))
            alike[track.kind].append(legs[-1])
        for own in alike.values():
            _update(own, steps, again)
        runs = _rest(runs, legs)
    return steps


def _update(runs: Sequence[TrackRun], steps: dict[Track, list[_FilterStep]], again: bool) -> None:
    """Call one method for all its runs. A step that fails leaves its track's state as it was."""
    try:
        taught = [_inputs_of(run) for run in runs]
        rngs = [
            KeyedGenerators([(*run.track.key, ordinal, "update") for ordinal in own])
            for run, own in zip(runs, taught, strict=True)
        ]
        states, data = [run.track.state for run in runs], [[*own.values()] for own in taught]
        method, started = runs[0].track.method, time.perf_counter()
        results = (method.refilter_many if again else method.update_many)(states, data, rngs)
    except Exception as failure:
        turn, track, ordinals = runs[0]
        if len(runs) == len(ordinals) == 1:
            track.fail("step", ordinals[0], failure)
            track.advance(ordinals, track.state)
        else:
            singles = [TrackRun(turn, track, [ordinal]) for ordinal in ordinals]
            for run in runs if len(runs) > 1 else singles:
                _update([run], steps, again)
        return
    seconds = (time.perf_counter() - started) / max(sum(map(len, data)), 1)
    for (_, track, ordinals), own, (state, infos) in zip(runs, taught, results, strict=True):
        numbers = [n for n, ordinal in enumerate(ordinals, track.steps + 1) if ordinal in own]
        steps[track] += map(_FilterStep, own, numbers, infos, [seconds] * len(own))
        track.advance(ordinals, state)
        if infos:
            track.succeed("step")
            track.remark = infos[-1].remark
            track.measure(ess=infos[-1].ess, diversity=infos[-1].diversity)


def _inputs_of(run: TrackRun) -> dict[int, Any]:
    """Return what the method is given for each period of a run that has anything to teach."""
    turn, track, ordinals = run
    found = learning_inputs(
        turn.stream, track.name, ordinals, track.learned[-1] if track.learned else None
    )
    return {n: datum for n, datum in zip(ordinals, found, strict=True) if datum is not None}
