"""What is posted with one agent's token: only that agent's say, as of now."""

from collections.abc import Sequence
from hashlib import sha256

from ...config import Event, Problem
from ...config.events import Forecast
from .refusals import RefusalError


def confine(events: Sequence[Event], agent: str) -> tuple[list[Event], list[int]]:
    """The events to submit, and the position that each had.

    They lose their stated times, and so are stamped on receipt. Those that had one are first put
    in its order, so that the agent's last word stands.
    """
    why = f"this token may post only the forecasts of {agent!r}"
    foreign = [i for i, event in enumerate(events) if getattr(event, "agent", None) != agent]
    if foreign:
        raise RefusalError(403, (Problem(why, "agent", position) for position in foreign))
    times = {
        i: e.issued_at for i, e in enumerate(events) if isinstance(e, Forecast) and e.issued_at
    }
    in_order = iter(sorted(times, key=times.__getitem__))
    positions = [next(in_order) if i in times else i for i in range(len(events))]
    return [_own(events[i], agent, i in times) for i in positions], positions


def _own(event: Event, agent: str, timed: bool) -> Event:
    """No name holds a control character, so no other sender can write this id."""
    label = event.id
    if timed and label is None:  # so that it is still known when it is repeated
        label = sha256(event.model_dump_json().encode()).hexdigest()[:32]
    changes = {"id": label and f"{agent}\x1f{label}"} | ({"issued_at": None} if timed else {})
    return event.model_copy(update=changes)
