"""Saving a group as JSON and named arrays, and loading it again.

The names here are part of the store's format, whatever the fields in memory are called. A period
is saved without its events: it keeps their keys, and finds the rest in the log.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from ....config.calendars import Calendar
from ....config.packing import Packed
from ....filters.arrays import Floats, flatten, unflatten
from ....filters.combiners.leads import Misses
from ....filters.combiners.ledger import Ledger
from ....store import Database, log
from ....store.checkpoints import MAIN, Checkpoint, CheckpointReader, Damaged, Part
from ....store.checkpoints.arrays import Arrays, pack, unpack
from ....store.entries import Entry
from ..methods import retired
from ..methods.plan import plan_of
from ..ordering import Key, Placed
from ..withdrawals import sift
from . import format_1
from .evidence import Account, Evidence
from .group import Group
from .period import BUILT_IN, LastOutlook, Period, Target, Trial, Version, built_in_forecasts
from .period_cache import PeriodCache
from .recent_periods import RecentPeriods, last_periods
from .stream import EventsSeen, Methods, Stream
from .track import Refit, Track, TrackName

Checkpoints = dict[tuple[str, str], Checkpoint]
"""Checkpoints, by group and stream."""

_GROUP_COUNTERS = "seq", "size", "clock", "clocks", "unlisted", "last_id"
_STREAM_COUNTERS = "seq", "size", "versions", "late"
_SEEN = "awaited", "predicted", "forecasts", "observations", "origins", "observed", "counts"
_TRACK = "steps", "learned", "unrefitted", "due", "failures", "errors", "vitals"


def save_group(group: Group) -> Checkpoints:
    """Return the checkpoints of a group and of each changed stream, whose periods leave memory."""
    evidence, arrays = _save_evidence(group.evidence)
    state = {"counters": _fields(group, _GROUP_COUNTERS), "commons": evidence}
    own = Checkpoint({MAIN: Part(json.dumps(state), arrays)}, {})
    return {(group.name, MAIN): own} | {(group.name, s.name): _save(s) for s in group.unsaved}


def load_group(database: Database, name: str, kept: bool = False) -> Group:
    """Return a group as at its last checkpoint or, if `kept`, at the start of its replays."""
    point = CheckpointReader(database, name, kept=kept).part()

    def load(stream: str, methods: Methods) -> Stream:
        saved = _SavedStream(CheckpointReader(database, name, stream, kept))
        return saved.load(methods, exists=point is not None)

    if point is None:
        return Group(name, load)
    state = json.loads(point.state)
    evidence = _load_evidence(state["commons"], point.arrays)
    counters = {"unlisted": state["counters"]["clock"]} | state["counters"]  # format 1 lists none
    return Group(name, load, evidence=evidence, **counters)


def new_group(database: Database, name: str) -> Group:
    """Return a group that is known to have no checkpoint yet."""

    def load(stream: str, methods: Methods) -> Stream:
        return _SavedStream(CheckpointReader(database, name, stream)).load(methods, exists=False)

    return Group(name, load)


@dataclass
class _SavedStream:
    """Reads the parts of one stream's checkpoint as they are needed."""

    reader: CheckpointReader

    def load(self, methods: Methods, exists: bool) -> Stream:
        name = self.reader.stream
        is_retired = partial(retired.is_retired, self.reader.database, name)
        if not exists or (point := self.reader.part()) is None:
            periods = PeriodCache(self.periods, None)
            return Stream(name, periods, self.snapshot, methods, is_retired=is_retired)
        state = json.loads(point.state)
        seen, (last, floor) = state["seen"], state["book"]
        stream = Stream(
            name,
            PeriodCache(self.periods, last, floor, state["counters"]["seq"]),
            self.snapshot,
            methods,
            is_retired=is_retired,
            plan=plan_of(state["settings"]),
            evidence=_load_evidence(state["commons"], point.arrays),
            coverage={label: _by_number(held) for label, held in state["coverage"].items()},
            calendar=Calendar(**state["calendar"]),
            misses={
                label: Misses(point.arrays[f"misses/{number}"])
                for number, label in enumerate(state.get("misses", ()))
            },
            misdated=state.get("misdated", []),
            seen=EventsSeen(
                newest=Key(*seen["newest"]),
                open=_by_number(seen["open"]),
                sources=seen.get("sources", None if seen["predicted"] is not None else []),
                **{key: seen[key] for key in _SEEN},
            ),
            **state["counters"],
        )
        stream.periods.recent = _load_recent(state, stream)
        for number, (track, fields) in enumerate(state["tracks"]):
            try:
                _load_track(stream.track(*track), fields, point.arrays, str(number))
            except Exception as failure:
                retired.start_afresh(stream.tracks, stream.settings, TrackName(*track), failure)
        return stream

    def snapshot(self, track: TrackName, step: int) -> Arrays:
        if (part := self.reader.part(json.dumps([*track, step]))) is None:
            raise Damaged(f"the checkpoint lacks an earlier state of {track.name}")
        return part.arrays

    def periods(self, first: int, last: int, until: int) -> dict[int, Period]:
        """Load the periods from `first` to `last`, with their events from the log.

        `until` is the seq of the checkpoint, so that no later withdrawal is applied.
        """
        saved = {n: from_json(text) for n, text in self.reader.records(first, last).items()}
        saved = {n: each if "keys" in each else format_1.period(each) for n, each in saved.items()}
        entries: dict[int, Entry] = {}
        if seqs := [seq for each in saved.values() for seq, *_ in each["keys"]]:
            database, _, stream, _ = self.reader
            ordinals = range(min(saved), max(saved) + 1)
            logged = log.periods(database, stream, ordinals, range(min(seqs), until + 1))
            entries = {entry.seq: entry for entry in sift(logged).standing}
        if not entries.keys() >= set(seqs):
            raise Damaged(f"the checkpoint of {self.reader.stream!r} names events that are gone")
        return {n: _load_period(each, entries, self.reader.stream, n) for n, each in saved.items()}


def _save(stream: Stream) -> Checkpoint:
    parts: dict[str, Part | None] = {}
    periods = {n: _save_period(period) for n, period in stream.periods.flush(stream.seq).items()}
    evidence, arrays = _save_evidence(stream.evidence)
    arrays |= {f"misses/{n}": each.table for n, each in enumerate(stream.misses.values())}
    tracks = []
    for number, (name, track) in enumerate(stream.tracks.items()):
        fields = _fields(track, _TRACK) | {"anchors": list(track.snapshots)}
        fields |= {"refitted": track.refitted} if track.refitted else {}
        fields |= {"remark": str(track.remark)} if track.remark else {}
        arrays |= flatten(track.state, f"{number}/now")
        if track.refit:
            fields["refit"] = track.refit.step, track.refit.ordinal, track.refit.ticket
            arrays |= flatten(track.refit.state, f"{number}/refit")
        tracks.append((name, fields))
        for step, state in track.snapshots.items():
            parts[json.dumps([*name, step])] = None if state is None else Part("", flatten(state))
        track.snapshots = dict.fromkeys(track.snapshots)
    state = {
        "counters": _fields(stream, _STREAM_COUNTERS),
        "settings": stream.settings.model_dump_json(),
        "calendar": asdict(stream.calendar),
        "misdated": stream.misdated,
        "seen": _fields(stream.seen, ("newest", "open", "sources", *_SEEN)),
        "book": (stream.periods.last, stream.periods.floor),
        "recent": _save_recent(stream.periods.recent),
        "tracks": tracks,
        "commons": evidence,
        "coverage": stream.coverage,
        "misses": list(stream.misses),
    }
    stream.unsaved = 0
    return Checkpoint(parts | {MAIN: Part(json.dumps(state), arrays)}, periods)


def _save_recent(recent: RecentPeriods) -> dict[str, Any]:
    older = recent.older_time, recent.older_ordinal, sorted(recent.older_names)
    return {"times": recent.times, "older": older}


def _load_recent(state: Mapping[str, Any], stream: Stream) -> RecentPeriods:
    if "recent" not in state:  # of format 1, so all its periods count as older
        seen, last = stream.seen, stream.periods.last or 0
        return RecentPeriods({}, seen.newest.time, last, {name for name, _ in last_periods(seen)})
    time, ordinal, names = state["recent"]["older"]
    return RecentPeriods(_by_number(state["recent"]["times"]), time, ordinal, set(names))


def _load_track(track: Track, fields: Mapping[str, Any], arrays: Arrays, prefix: str) -> None:
    for key in _TRACK:
        setattr(track, key, fields[key])
    track.remark, track.refitted = fields.get("remark"), fields.get("refitted", [])
    track.state = track.method.restore(arrays, f"{prefix}/now")
    track.snapshots = dict.fromkeys(fields["anchors"])
    if not track.refitting:  # though it may have been when it was saved
        track.due = False
        track.succeed("refit")
        track.measure(refit_ess=None, rhat=None)
    elif "refit" in fields:
        step, ordinal, ticket = fields["refit"]
        track.refit = Refit(step, ordinal, track.method.restore(arrays, f"{prefix}/refit"), ticket)


def _save_evidence(evidence: Evidence) -> tuple[dict[str, Any], Arrays]:
    arrays: Arrays = {}
    for number, ledger in enumerate(evidence.ledgers.values()):
        arrays |= flatten(ledger, f"ledger/{number}")
    return {"accounts": list(evidence.ledgers), "known": evidence.known}, arrays


def _load_evidence(fields: Mapping[str, Any], arrays: Arrays) -> Evidence:
    ledgers = {
        Account(*account): unflatten(Ledger(), arrays, f"ledger/{number}")
        for number, account in enumerate(fields["accounts"])
    }
    return Evidence(ledgers, Key(*fields["known"]))


def _save_period(period: Period) -> bytes:
    shapes: dict[str, int] = {}  # a joint density is shared by a version of each variable
    forecasts = period.forecasts
    events = forecasts + period.vintages + period.predictors
    versions = [
        {
            "target": target,
            "combiner": version.combiner,
            "joint": version.joint,
            "basis": version.basis,
            "number": version.number,
            "key": version.key,
            "history": version.history,
            "live": version.live,
            "is_record": version.is_record,
            "shape": shapes.setdefault(version.density.shape, len(shapes)),
            "numbers": b64encode(version.density.numbers),
        }
        | ({"early": True} if held is period.early else {})
        for held in (period.versions, period.early)
        for target, own in held.items()
        for version in own
    ]
    built_in = [
        {
            "key": key,
            "time": entry.received,
            "history": entry.history,
            "horizon": entry.horizon,
            "variables": entry.variables,
            "agents": entry.forecasts.agents,
            "densities": entry.forecasts.shapes,
        }
        for key, entry in forecasts
        if entry.seq == BUILT_IN
    ]
    outlooks = {
        label: (reference, centre, b64encode(pack(own if isinstance(own, dict) else flatten(own))))
        for label, (reference, centre, own) in period.outlooks.items()
    }
    return to_json(
        {
            "keys": [(entry.seq, *key) for key, entry in events if entry.seq != BUILT_IN],
            "built_in": built_in,
            "versions": versions,
            "shapes": list(shapes),
            "taught": list(period.taught.items()),
            "memos": {k: (basis, b64encode(m.tobytes())) for k, (basis, m) in period.memos.items()},
            "given": period.given,
            "lags": [(*target, lag) for target, lag in period.lags.items()],
            "trials": {
                label: [(*each[:-1], b64encode(each.memo.tobytes())) for each in own]
                for label, own in period.trials.items()
            },
            "shown": list(period.shown.items()),
            "late": period.late,
        }
        | ({"told": outlooks} if outlooks else {})
    )


def _load_period(
    saved: Mapping[str, Any], entries: Mapping[int, Entry], stream: str, ordinal: int
) -> Period:
    period = Period(
        taught={tuple(learners): mark for learners, mark in saved["taught"]},
        memos={k: (basis, _numbers(m)) for k, (basis, m) in saved["memos"].items()},
        trials={
            label: [Trial._make((Key(*until), *rest, _numbers(m))) for until, *rest, m in own]
            for label, own in saved.get("trials", {}).items()
        },
        given=saved["given"],
        lags={Target(horizon, variable): lag for horizon, variable, lag in saved.get("lags", ())},
        shown={tuple(row): mark for row, mark in saved["shown"]},
        late=saved["late"],
        outlooks={
            label: LastOutlook(reference, centre, unpack(b64decode(outlook)))
            for label, (reference, centre, outlook) in saved.get("told", {}).items()
        },
    )
    items = [Placed(Key(*key), entries[seq]) for seq, *key in saved["keys"]]
    for each in saved["built_in"]:
        entry = Entry(
            seq=BUILT_IN,
            batch=0,
            stream=stream,
            kind="forecast",
            received=each["time"],
            history=each["history"],
            ordinal=ordinal,
            horizon=each["horizon"],
            variables=tuple(each["variables"]),
            forecasts=built_in_forecasts(each["agents"], each["densities"]),
        )
        items.append(Placed(Key(*each["key"]), entry))
    period.add(items)
    for each in saved["versions"]:
        density = Packed(saved["shapes"][each["shape"]], b64decode(each["numbers"]))
        named = {name: each[name] for name in ("combiner", "joint", "basis", "number", "history")}
        # Format 1 does not say which were live, so all its scored versions stay final.
        named |= {"live": each.get("live", True), "is_record": each.get("is_record", False)}
        version = Version(key=Key(*each["key"]), density=density, **named)
        held = period.early if "early" in each else period.versions
        held.setdefault(Target(*each["target"]), []).append(version)
    return period


def _numbers(text: str) -> Floats:
    return np.frombuffer(b64decode(text)).copy()


def _fields(holder: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}


def _by_number(table: Mapping[str, Any]) -> dict[int, Any]:
    """Turn a table's keys back into the numbers that JSON has made text of."""
    return {int(key): value for key, value in table.items()}
