"""Taking back wrong events. They stay in the log, and a replay leaves them out."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...config import Withdrawal
from ...config.times import to_instant
from ...store.entries import Entry


class Terms(NamedTuple):
    """Which events a withdrawal takes back, as its entry records that. None matches anything."""

    kind: str
    horizon: int | None = None
    variable: str | None = None
    time: int | None = None
    reason: str | None = None
    source_period: int | None = None  # of a predictor

    @classmethod
    def of(cls, withdrawal: Entry) -> "Terms":
        return cls(**json.loads(withdrawal.content))

    def dumps(self) -> str:
        return json.dumps(self._asdict())


class Sifted(NamedTuple):
    """Entries, split into those that still count and those that were withdrawn."""

    standing: list[Entry]
    withdrawn: list[tuple[Entry, Entry]]  # each with the withdrawal that took it


def entry_of(event: Withdrawal, ordinal: int) -> Entry:
    """Return the log's entry for a withdrawal, which has no seq yet."""
    kind, time = "forecast" if event.agent else "observation", event.issued_at or event.as_of
    terms = Terms(
        kind, event.horizon, event.variable, to_instant(time) if time else None, event.reason
    )
    entry = Entry(0, 0, event.stream, "withdrawal", 0, False, terms.dumps(), ordinal)
    return entry._replace(agent=event.agent or "", id=event.id)


def named_by(withdrawal: Entry, event: Entry) -> tuple[str, ...]:
    """Return the variables of an event that a withdrawal takes back, if any."""
    terms = Terms.of(withdrawal)
    named = (
        (event.kind, *_period(event)) == (terms.kind, *_period(withdrawal))
        and withdrawal.agent in (event.forecasts.agents or (event.agent,))
        and terms.horizon in (None, event.horizon)
        and terms.time in (None, event.received if event.stated is None else event.stated)
        and (terms.source_period is None or terms.source_period == json.loads(event.content)[1])
    )
    return tuple(name for name in event.variables if named and terms.variable in (None, name))


def objection(withdrawal: Entry, period: Sequence[Entry], by_agent: bool) -> str | None:
    """Return why a withdrawal cannot be made, given the events of its period, or else None."""
    kind, standing = Terms.of(withdrawal).kind, sift(period).standing
    if not any(named_by(withdrawal, event) for event in period):
        return f"this period has no such {kind} to withdraw"
    named = {name for event in standing for name in named_by(withdrawal, event)}
    if by_agent and any(e.kind == "observation" and named & {*e.variables} for e in standing):
        return "the outcome is known, so an agent's token cannot withdraw this forecast"
    return None


def sift(entries: Sequence[Entry]) -> Sifted:
    """Apply each withdrawal to the events before it. Entries come and go in the log's order.

    An entry that loses one agent's forecast, or some of its variables, keeps its seq.
    """
    later: dict[object, list[Entry]] = defaultdict(list)
    for entry in (each for each in entries if each.kind == "withdrawal"):
        later[_period(entry)].append(entry)
    sifted = Sifted([], [])
    for entry in entries:
        if entry.kind == "withdrawal":
            later[_period(entry)].pop(0)
            continue
        for withdrawal in later.get(_period(entry), ()):
            if named := named_by(withdrawal, entry):
                taken, entry = _split(entry, withdrawal.agent, named)
                sifted.withdrawn.append((taken, withdrawal))
        if entry.variables:
            sifted.standing.append(entry)
    return sifted


def _period(entry: Entry) -> tuple[str, int]:
    return entry.stream, entry.ordinal


def _split(entry: Entry, agent: str, variables: Sequence[str]) -> tuple[Entry, Entry]:
    """Return what is withdrawn, and the rest. An entry of many forecasts has one variable."""
    agents = entry.forecasts.agents
    if len(agents) < 2:
        rest = [name for name in entry.variables if name not in variables]
        return entry.narrowed(variables), entry.narrowed(rest)
    place = agents.index(agent)
    taken, others = entry.forecasts.take([place]), entry.forecasts.without(place)
    return entry._replace(forecasts=taken), entry._replace(forecasts=others)
