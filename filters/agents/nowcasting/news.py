"""Why a nowcaster's forecast of a period differs from its last.

Under the last forecast's parameters, the revisions are taken in first, and then the releases.
What new parameters add is learning. The model is linear but for its outliers and crises, and the
little that those leave over is shared by the items in proportion to their sizes.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, flatten
from ..parts import PartTable
from .agent import Nowcaster, Outlook
from .panel import lay_out, slot_of

_Key = tuple[int, int, float]  # a part's period, column and start


class Item(NamedTuple):
    """One cause of a move, in the stream's working units."""

    kind: str  # release, revision or learning
    impact: float
    name: str = ""  # the predictor, or nothing for the target
    back: int = 0  # periods before the one that is forecast
    start: float = 0.0  # of its part of that period
    actual: float = np.nan
    expected: float = np.nan  # of a revision, the value that it replaces


def explain(agent: Nowcaster[Any], old: Outlook, new: Outlook) -> list[Item] | None:
    """The impacts sum to the change in the mean. None if a value has been withdrawn."""
    frame, later = old.fit.frame, new.now + new.steps - old.now - old.steps
    first, target = int(new.known.times[0]), new.now + new.steps
    known = old.known._replace(times=old.known.times + later).since(first)
    since = _first_difference(known, new.known)
    before, after = (_recent(each, since, frame.names) for each in (known, new.known))
    if before.keys() - after.keys() or old.now + later < first:
        return None
    values = known.values.copy()
    revised = [key for key, n in before.items() if values[n] != new.known.values[after[key]]]
    released = [key for key in after if key not in before]
    values[[before[key] for key in revised]] = new.known.values[[after[key] for key in revised]]

    last = max(target, int(new.known.times[-1]))
    panels = [lay_out(known, frame, first, last)]
    for keys, table in ((revised, known._replace(values=values)), (released, new.known)):
        panels.append(lay_out(table, frame, first, last) if keys else panels[-1])
    origin = (old.now + later + 1 - first) * frame.slots - 1
    impacts = agent.impacts(old.fit, panels[0], panels[1], panels[2], origin, old.steps)

    items, unit = [], float(frame.scale[0])
    stages = ("revision", revised, impacts.revisions), ("release", released, impacts.releases)
    for kind, keys, moves in stages:
        cells = defaultdict(list)
        for key in keys:
            end = float(new.known.ends[after[key]])
            cells[int(slot_of(key[0] - first, end, frame.slots)), key[1]].append(key)
        for (row, column), own in cells.items():
            move, following = unit * moves[row, column], row + frame.spans[column]
            if frame.differenced[column] and (following, column) not in cells:
                move += unit * moves[following : following + 1, column].sum()
            if (kind, row, column) == ("revision", origin, 0) and frame.differenced[0]:
                move += (
                    panels[1].raw[row, 0] - panels[0].raw[row, 0]
                )  # which the changes start from
            base = panels[2].bases[row, column]
            usual = base + frame.scale[column] * impacts.expected[row, column]
            for key in own:
                expected = known.values[before[key]] if key in before else usual
                about = str(frame.names[column]), target - key[0], key[2]
                actual = float(new.known.values[after[key]])
                items.append(Item(kind, float(move) / len(own), *about, actual, float(expected)))

    change, alike = new.mean - old.mean, _is_same(old.fit, new.fit)
    if not alike and items:
        found = agent.look(old.fit, new.known, new.now, new.steps)
        unlearned = found[0].mean if found else new.mean
        return [*_settle(items, unlearned - old.mean), Item("learning", new.mean - unlearned)]
    return _settle(items, change) if items else [Item("learning", change)]


def share_out(impacts: Sequence[float], total: float) -> Floats:
    """Make impacts sum to a total, by moving each in proportion to its size."""
    sizes = np.abs(impacts) if np.any(impacts) else np.ones(len(impacts))
    return np.add(impacts, (total - sum(impacts)) * sizes / sizes.sum())


def _settle(items: Sequence[Item], total: float) -> list[Item]:
    impacts = share_out([item.impact for item in items], total).tolist()
    return [item._replace(impact=each) for item, each in zip(items, impacts, strict=True)]


def _first_difference(one: PartTable, other: PartTable) -> int:
    """The first period in which two tables may differ."""
    size = min(len(one.times), len(other.times))
    differs = np.append(np.zeros(size - 1, np.bool_), True)
    for own, others in zip(one[2:], other[2:], strict=True):
        differs |= own[:size] != others[:size]
    place = int(differs.argmax()) * np.array_equal(one.names, other.names)
    return int(min(one.times[place], other.times[place]))


def _recent(table: PartTable, since: int, names: Any) -> dict[_Key, int]:
    """The places of the parts that the model uses, from a period on."""
    recent = table.since(since)
    fields = recent.times.tolist(), recent.places_in(names).tolist(), recent.starts.tolist()
    placed = enumerate(zip(*fields, strict=True), len(table.times) - len(recent.times))
    return {key: place for place, key in placed if key[1] >= 0}


def _is_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    pairs = zip(flatten(one).values(), flatten(other).values(), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)
