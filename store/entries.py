"""The entries of the event log, and their conversion to and from rows of `raw.log`."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from sys import intern
from typing import Any, Literal, NamedTuple

from pydantic_core import from_json, to_json

from ..config.names import VALUE
from ..config.packing import NumberRows, pack

Kind = Literal[
    "forecast",
    "observation",
    "withdrawal",
    "predictor",  # a copy of another stream's observation
    "calendar",
    "settings",
    "refit",
    "adopt",
    "floor",  # the periods before its own are forgotten
    "edit",  # of no stream or group: one was deleted or renamed
]
EVENT_KINDS = ("forecast", "observation", "withdrawal")
PLAYED_KINDS = ("forecast", "observation", "predictor")


class Forecasts(NamedTuple):
    """Several agents' forecasts of one thing, as columns in order of agent."""

    agents: tuple[str, ...] = ()
    seqs: tuple[int, ...] = ()
    shapes: tuple[str, ...] = ()  # see config.packing
    numbers: NumberRows = NumberRows()

    @classmethod
    def of(cls, rows: Iterable[tuple[str, int, str, bytes]]) -> "Forecasts":
        """Build the columns from each forecast's agent, seq, shape and numbers."""
        agents, seqs, shapes, numbers = [*zip(*rows, strict=True)] or [()] * 4
        return cls(agents, seqs, shapes, NumberRows.of(numbers))

    def take(self, places: Iterable[int]) -> "Forecasts":
        """Return the forecasts at these indices."""
        return Forecasts.of(map([*zip(*self, strict=True)].__getitem__, places))

    def without(self, place: int) -> "Forecasts":
        """Return all the forecasts but the one at this index."""
        agents, seqs, shapes = (each[:place] + each[place + 1 :] for each in self[:3])
        return Forecasts(agents, seqs, shapes, self.numbers.without(place))  # type: ignore[arg-type]


class Entry(NamedTuple):
    """One event, one decision of the daemon's, or the forecasts that arrived together for a task.

    Forecasts share an entry if they differ only in their agents and densities, and if each is its
    agent's first for the period and horizon. The rules about time then treat them all alike, so
    the engine's work grows with the number of tasks, and not with the number of agents.
    """

    seq: int  # of its last event
    batch: int  # the seq of the first event of its request
    stream: str
    kind: Kind
    received: int
    history: bool
    content: str = ""  # JSON: a value for each variable, or the details of a decision
    ordinal: int = 0
    horizon: int = 0
    agent: str = ""  # whose forecasts a withdrawal takes back, or a predictor's stream
    variables: tuple[str, ...] = (VALUE,)
    stated: int | None = None  # issued_at or as_of
    id: str | None = None
    group: str = ""
    forecasts: Forecasts = Forecasts()

    @property
    def events(self) -> int:
        """The number of events in this entry, each of which has its own seq."""
        return len(self.forecasts.seqs) or 1

    def value(self, variable: str) -> float:
        """Return an observation's value for one of its variables."""
        return from_json(self.content)[self.variables.index(variable)]

    def narrowed(self, variables: Sequence[str]) -> "Entry":
        """Return this event for some of its variables only."""
        content = self.content
        if self.kind == "observation":
            content = repr([self.value(name) for name in variables])
        return self._replace(content=content, variables=tuple(variables))


def weight(entries: Iterable[Entry]) -> int:
    """Estimate the bytes that these entries take in memory."""
    total = 0
    for entry in entries:
        _, seqs, shapes, numbers = entry.forecasts
        total += 400 + len(entry.content) + 60 * len(seqs)
        total += len(numbers.blob) + sum(map(len, set(shapes)))
    return total


def to_row(entry: Entry) -> tuple[Any, ...]:
    """Return an entry's row. Its forecasts' numbers go in one blob, and the rest in `content`."""
    if entry.kind != "forecast":
        return *entry[:-1], 1, b""
    agents, seqs, shapes, numbers = entry.forecasts
    content = {
        "agents": agents,
        "seqs": seqs,
        "shapes": shapes[:1] if len(set(shapes)) == 1 else shapes,
        "sizes": numbers.sizes,
    }
    return *entry[:6], to_json(content).decode(), *entry[7:-1], len(seqs), numbers.blob


def from_row(row: Sequence[Any]) -> Entry:
    """Return the entry that a row of the log holds, in either store format."""
    seq, batch, stream, kind, received, history, content, ordinal, horizon, agent = row[:10]
    variables, stated, event_id, group, _, blob = row[10:]
    forecasts = Forecasts()
    if kind == "forecast":
        forecasts = _forecasts(from_json(content), blob, agent, seq)
        content = agent = ""
    return Entry(
        seq=seq,
        batch=batch,
        stream=intern(stream),
        kind=kind,
        received=received,
        history=history,
        content=content,
        ordinal=ordinal,
        horizon=horizon,
        agent=agent,
        variables=_shared(tuple(variables)),
        stated=stated,
        id=event_id,
        group=intern(group),
        forecasts=forecasts,
    )


def _forecasts(content: dict[str, Any], blob: bytes, agent: str, seq: int) -> Forecasts:
    if agent:  # a row that store format 1 wrote, whose content is one agent's density
        return Forecasts.of([(intern(agent), seq, *pack(content))])
    agents = tuple(map(intern, content["agents"]))
    shapes = tuple(content["shapes"])
    return Forecasts(
        agents=agents,
        seqs=tuple(content["seqs"]),
        shapes=shapes * len(agents) if len(shapes) == 1 else shapes,
        numbers=NumberRows(blob, tuple(content["sizes"])),
    )


@lru_cache(maxsize=1_024)
def _shared(variables: tuple[str, ...]) -> tuple[str, ...]:
    """Intern a tuple of variables, to save memory when a replay holds many entries."""
    return variables
