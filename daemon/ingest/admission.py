"""Deciding which events enter the log: each must fit its stream, and repeat nothing."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf

from ...config import InputError, Problem, Settings
from ...config.calendars import Calendar
from ...config.settings import StreamSettings, is_among
from ...store import Database, log
from ...store.entries import Entry, Kind
from ...store.log import Setup
from ..engine.methods.plan import plan_of
from ..engine.ordering import stated_time
from ..engine.withdrawals import objection, sift
from .batch import EventBatch
from .calendar_tracking import CalendarTracker, strays_among
from .draft_commit import DraftCommit, Setups, daemon_entry
from .duplicates import Duplicates
from .limits import Limits
from .local_time import with_times_in_utc
from .logged_events import LoggedEvents
from .predictors import copies, patterns_of, withdrawn
from .requests import Changes, Decision, Floors, Order, Parcel, Receipt, Request
from .translation import Templates, translate

_NAMED = 100  # of a request's strays, in its receipt

logger = logging.getLogger(__name__)


class Admission:
    """The log's only writer. One thread calls it at a time."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._templates = Templates(settings)
        self.reload()

    def reload(self) -> None:
        """Drop all cached state, and load the streams' setups from the store."""
        self.seq = log.last_seq(self._database)
        self.setups = log.setups(self._database)
        self._predicted = {name for name, setup in self.setups.items() if patterns_of(setup)}
        self._forget_streams()

    def _forget_streams(self) -> None:
        """Reset the caches that change as requests are considered.

        They reload from the log on demand.
        """
        database = self._database
        self._limits = Limits(database, self._settings, self.setups)
        self._calendars = CalendarTracker(database, self.setups)
        self._recent = LoggedEvents(database, self._limits.is_beyond)

    def admit(
        self, requests: Sequence[Order], received: int
    ) -> tuple[list[Receipt | InputError], list[Entry]]:
        """Commit the good requests together. A bad one gets its error, and leaves no trace."""
        answers, draft = self.consider(requests, received)
        self.commit(draft)
        return answers, draft.entries

    def commit(self, draft: DraftCommit) -> None:
        """Write a draft from `consider` to the log. If that fails, the caches are reset."""
        try:
            draft.write(self._database)
        except BaseException:
            self._forget_streams()
            raise
        self._recent.note(draft.entries)
        self.seq = draft.seq
        self.setups.update(draft.setups.maps[0])

    def consider(
        self, requests: Sequence[Order], received: int
    ) -> tuple[list[Receipt | InputError], DraftCommit]:
        """Return each request's answer and the draft to commit, without writing anything.

        `commit` must be called before anything more is considered.
        """
        draft = DraftCommit(self.seq, received, Setups({}, self.setups))
        try:
            return [self._answer(request, draft) for request in requests], draft
        except BaseException:
            self._forget_streams()
            raise

    def check_zones(self) -> None:
        """Raise InputError if a stream has lost its `timezone`, as when the config is forgotten.

        Its feeds would read their files again in UTC, and so revise the wrong hours.
        """
        lost = defaultdict(list)
        for stream, setup in self.setups.items():
            zone = plan_of(setup.settings).settings.timezone
            if zone not in (None, "UTC") and self._settings.zone_of(stream) is None:
                lost[zone].append(stream)
        if lost:
            raise InputError(
                Problem(
                    f"timezone was {zone} for {_first_of(streams)}, and is now unset; "
                    'start with the same config as before, or set timezone = "UTC" if you mean it'
                )
                for zone, streams in lost.items()
            )

    def changed_settings(self) -> Changes:
        """Return the new settings of each stream whose settings differ from those in the log.

        It also warns of settings that cannot apply, and of changes to `timezone` or `day_ahead`.
        """
        changes = {}
        conflicts = defaultdict(list)
        retimed = defaultdict(list)
        for stream, setup in self.setups.items():
            for setting in self._templates.conflicts(stream, setup):
                conflicts[setting].append(stream)
            old = plan_of(setup.settings).settings
            text = self._templates.text(stream, old.multivariate, old.group, old.hub)
            if text != setup.settings and plan_of(text).settings != old:
                changes[stream] = text
                for change in _retimings(old, plan_of(text).settings):
                    retimed[change].append(stream)
        for change, streams in retimed.items():
            logger.warning(
                "%s, for %s, so later events will be timed otherwise than the stored ones; "
                "if that is not meant, start again with the same config as before",
                change,
                _first_of(streams),
            )
        for setting, streams in conflicts.items():
            self._calendars.load(streams)
            if held := [n for n in streams if not self._calendars.is_vacant(n, self.setups[n])]:
                logger.warning(
                    "%s does not apply to %s, whose events have set it otherwise; "
                    "withdraw them all, or use a new name",
                    setting,
                    _first_of(held),
                )
        return Changes(changes)

    def group_of(self, stream: str) -> str:
        """Return a stream's group, even if the stream does not exist yet.

        Any thread may call this.
        """
        return (self.setups.get(stream) or self._templates.new_setup(stream)).group

    def groups(self, streams: Iterable[str]) -> dict[str, str]:
        return {name: self.setups[name].group for name in streams if name in self.setups}

    def calendar(self, stream: str) -> Calendar | None:
        setup = self.setups.get(stream)
        return Calendar.loads(setup.calendar) if setup else None

    def _answer(self, request: Order | InputError, draft: DraftCommit) -> Receipt | InputError:
        try:
            return request if isinstance(request, InputError) else self._add(request, draft)
        except InputError as error:
            return error

    def _add(self, request: Order, draft: DraftCommit) -> Receipt:
        if isinstance(request, Parcel):
            answers = [self._answer(each, draft) for each in request.requests]
            draft.places += request.places(answers)
            taken = [each for each in answers if isinstance(each, Receipt)]
            counts = sum(r.accepted for r in taken), sum(r.duplicates for r in taken)
            return Receipt(*counts, draft.seq)
        if isinstance(request, Decision):
            draft.add([daemon_entry(request.stream, request.kind, request.content)])
            return Receipt(0, 0, draft.seq)
        if isinstance(request, Floors):
            floors = request.ordinals.items()
            draft.setups.update({name: draft.setups[name]._replace(floor=n) for name, n in floors})
            draft.add(daemon_entry(name, "floor", "{}", ordinal=n) for name, n in floors)
            return Receipt(0, 0, draft.seq)
        if isinstance(request, Changes):
            setups = {n: self.setups[n]._replace(settings=t) for n, t in request.settings.items()}
            preamble, earlier = self._set_up(setups, False, draft)
            draft.add(earlier)
            draft.add(preamble)
            return Receipt(0, 0, draft.seq)
        return self._add_events(request, draft)

    def _add_events(self, request: Request, draft: DraftCommit) -> Receipt:
        """Add a request's new events to the draft, with the setups and predictors they need."""
        batch = EventBatch.of(request.events)
        self._limits.check_room(batch)
        # `day_ahead` neither postdates a live forecast, nor backdates one under an agent's token.
        latest = -inf if request.by_agent else inf if request.history else draft.received
        sent, batch = batch, with_times_in_utc(batch, self._templates.settings_of, latest)
        if batch is not sent:  # a time from `day_ahead` does not make an event a retry
            untimed = (position for position, time in enumerate(sent.times) if time is None)
            request = request._replace(corrections={*request.corrections, *untimed})
        self._calendars.load(set(batch.streams))
        entries, setups, problems = translate(
            batch,
            history=request.history,
            templates=self._templates,
            known=draft.setups.get,
            is_vacant=self._calendars.is_vacant,
        )
        if problems:
            raise InputError(problems)
        periods = {(entry.stream, entry.ordinal) for entry in entries}
        self._limits.load(setups)
        vacant = [
            n for n in setups if n in draft.setups and self._calendars.is_vacant(n, setups[n])
        ]
        for name in vacant:
            self._limits.restart(name)
        logged = self._recent.events(periods)
        if draft.entries:
            logged += [entry for period in periods for entry in draft.events().get(period, ())]
        fresh = self._news(request, entries, logged, setups, draft)
        setups = {stream: setups[stream] for stream in dict.fromkeys(e.stream for e in fresh)}
        self._calendars.review(fresh, setups, draft)
        strays = sorted(strays_among(fresh, setups, draft.received))[:_NAMED]
        # A calendar that a withdrawal has changed follows it.
        losing = {entry.stream for entry in fresh if entry.kind == "withdrawal"}
        later = {n: own for n, own in setups.items() if n in losing and n in draft.setups}
        sooner = {name: own for name, own in setups.items() if name not in later}
        for name, setup in sooner.items():
            if name in vacant or _moves_strays(draft.setups.get(name), setup):
                self._recast(name, setup, draft)
        preamble, earlier = self._set_up(sooner, request.history, draft)
        preamble += earlier
        if earlier and not request.history:  # a batch is all history, or all live
            draft.add(preamble)
            preamble = []
        predictors = [
            copy
            for target in sorted(self._predicted)
            if target in draft.setups
            and any(is_among(source, patterns_of(draft.setups[target])) for source in setups)
            for copy in copies(fresh, logged + fresh, target, draft.setups)
        ]
        punctual, overtaken = _split_overtaken(fresh, logged) if request.found else (fresh, [])
        draft.add(preamble, punctual, predictors)
        if overtaken:
            draft.add((), overtaken)
        for name, setup in later.items():
            self._recast(name, setup, draft)
        accepted = sum(entry.events for entry in fresh)
        return Receipt(accepted, len(batch) - accepted, draft.seq, tuple(strays))

    def _recast(self, stream: str, setup: Setup, draft: DraftCommit) -> None:
        """Log a stream's new setup as a batch of its own, so that the engine replays the stream."""
        old = draft.setups[stream]
        if old == setup:
            return
        units = {Calendar.loads(each.calendar).unit for each in (old, setup)}
        if recopied := len(units) > 1 and bool(patterns_of(old)):  # into periods of the old unit
            logged = log.read(self._database, old.group, 0, self.seq, [stream])
            draft.add(withdrawn(logged + [e for e in draft.entries if e.stream == stream]))
        preamble, earlier = self._set_up({stream: setup}, False, draft)
        draft.add(preamble)
        draft.add(self._past_predictors(stream, draft, again=True) if recopied else earlier)

    def _set_up(
        self, setups: dict[str, Setup], history: bool, draft: DraftCommit
    ) -> tuple[list[Entry], list[Entry]]:
        """Return the entries that change streams' setups, and the past of new predictors."""
        preamble, earlier = [], []
        for stream, setup in setups.items():
            if (old := draft.setups.get(stream)) == setup:
                continue
            draft.setups[stream] = setup
            kinds: tuple[Kind, Kind] = ("calendar", "settings")
            for kind in kinds:
                if (text := getattr(setup, kind)) != getattr(old, kind, None):
                    preamble.append(daemon_entry(stream, kind, text, history=history))
            if patterns_of(setup) not in ((), patterns_of(old)):
                self._predicted.add(stream)
                earlier += self._past_predictors(stream, draft)
        return preamble, earlier

    def _past_predictors(self, target: str, draft: DraftCommit, again: bool = False) -> list[Entry]:
        """Return copies of past predictors that a stream lacks, or with `again` of all."""
        patterns = patterns_of(draft.setups[target])
        sources = {name for name in draft.setups if name != target and is_among(name, patterns)}
        events = log.uncopied(self._database, sources, "" if again else target)
        events += [entry for entry in draft.entries if entry.stream in sources]
        return [
            copy._replace(history=True, stated=copy.received)
            if copy.stated is None and not copy.history
            else copy._replace(history=True)
            for copy in copies(events, events, target, draft.setups)
        ]

    def _news(
        self,
        request: Request,
        entries: list[Entry],
        logged: list[Entry],
        setups: dict[str, Setup],
        draft: DraftCommit,
    ) -> list[Entry]:
        """Return the entries that are not repeats.

        An event of a pruned period counts as a repeat.
        """
        ids = {entry.id for entry in entries if entry.id}
        duplicates = Duplicates(
            entries, logged, log.seen_ids(self._database, ids) | ids & draft.ids
        )
        fresh = []
        for entry in duplicates.entries:
            if (floor := setups[entry.stream].floor) is not None and entry.ordinal < floor:
                continue
            if entry.kind == "withdrawal" and (
                reason := objection(entry, duplicates.period(entry), request.by_agent)
            ):
                raise InputError([Problem(reason, "period", entry.seq)])
            if duplicates.admit(entry, draft.received, entry.seq in request.corrections):
                fresh.append(entry)
        self._limits.claim(fresh, setups, draft.entries)
        return fresh


def _moves_strays(old: Setup | None, new: Setup) -> bool:
    """Return whether a period has become a stray, or has ceased to be one."""
    if old is None or old.calendar == new.calendar:
        return False
    return Calendar.loads(old.calendar).strays != Calendar.loads(new.calendar).strays


def _retimings(old: StreamSettings, new: StreamSettings) -> Iterator[str]:
    for name in ("timezone", "day_ahead"):
        if (before := getattr(old, name)) != (after := getattr(new, name)):
            yield f"{name} was {before or 'unset'}, and is now {after or 'unset'}"


def _first_of(streams: Sequence[str]) -> str:
    return repr(min(streams)) + (f" and {len(streams) - 1} more" if streams[1:] else "")


def _split_overtaken(
    fresh: Sequence[Entry], logged: Sequence[Entry]
) -> tuple[list[Entry], list[Entry]]:
    """Split a feed's entries into history, and forecasts whose outcomes are already `logged`.

    The latter are marked as live events, so that the engine cannot place them before the outcome.
    """
    periods: dict[tuple[str, int], list[Entry]] = defaultdict(list)
    for entry in sift(logged).standing:
        periods[entry.stream, entry.ordinal].append(entry)
    history, overtaken = [], []
    for entry in fresh:
        if entry.kind == "forecast" and _is_overtaken(entry, periods[entry.stream, entry.ordinal]):
            overtaken.append(entry._replace(history=False))
        else:
            history.append(entry)
    return history, overtaken


def _is_overtaken(forecast: Entry, period: Sequence[Entry]) -> bool:
    """Return whether a forecast's outcome is among its period's events.

    A backcast's outcome is a vintage that follows the first backcast at its horizon.
    """
    related = [each for each in period if not set(each.variables).isdisjoint(forecast.variables)]
    vintages = [each for each in related if each.kind == "observation"]
    if forecast.horizon >= 0 or forecast.stated is None or not vintages:
        return bool(vintages)
    others = (e for e in related if e.kind == "forecast" and e.horizon == forecast.horizon)
    first = min([forecast.stated, *map(_time, others)])
    # History without a time would be placed after the backcast, and so would judge it.
    return any((each.history and each.stated is None) or _time(each) >= first for each in vintages)


def _time(entry: Entry) -> int:
    return entry.received if (time := stated_time(entry)) is None else time
