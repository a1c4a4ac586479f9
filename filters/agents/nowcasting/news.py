"""Why a nowcaster's forecast of a period differs from its last.

Under the last forecast's parameters, the revisions are taken in first, and then the releases.
What new parameters add is learning. The model is linear but for its outliers and crises, and the
little that those leave over is shared by the items in proportion to their sizes.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import isnan
from typing import Any, NamedTuple, cast

import numpy as np

from ...arrays import Floats, flatten
from ..parts import PartTable
from ..protocol import Item
from .agent import Outlook, Scene
from .panel import readings, slot_of

Surprises = Callable[[Scene, Scene], Floats]
"""Each standard value that is new in the second scene, less what the first expected; or else 0."""

Weights = Callable[[Scene, int], Floats]
"""How far the forecast at some steps ahead moves with each standard value."""

_Key = tuple[int, int, float]  # a part's period, column and start


class _Change(NamedTuple):
    """A release or a revision. Its impact is `fixed`, plus each cell's weight times its size."""

    kind: str
    cells: list[tuple[int, int, float]]  # rows, columns and sizes, in the target's units
    fixed: float
    key: _Key
    actual: float
    expected: float


class _Comparison(NamedTuple):
    """What the news of all horizons share."""

    old: tuple[Any, ...]  # the fit, the data, `now` and the shift in time that it starts from
    scenes: dict[str, Scene]  # after each kind of change
    changes: list[_Change] | None


def explain(
    old: Outlook, new: Outlook, surprises: Surprises, weights: Weights
) -> list[Item] | None:
    """The impacts sum to the change in the mean. None if a value has been withdrawn."""
    target, found = new.now + new.steps, new.memo.comparison
    later = target - old.now - old.steps
    is_alike = found and found.old[0] is old.fit and found.old[1] is old.known
    if not is_alike or found.old[2:] != (old.now, later):
        found = new.memo.comparison = _compare(old, new, later, surprises)
    if found.changes is None:
        return None
    slopes = {kind: weights(scene, old.steps) for kind, scene in found.scenes.items()}
    impacts = [
        fixed + sum(slopes[kind].item(row, column) * size for row, column, size in cells)
        for kind, cells, fixed, *_ in found.changes
    ]
    if not impacts:
        return [Item("learning", new.mean - old.mean)]
    unlearned, learning, names = new.mean, [], old.fit.frame.names.tolist()
    if not _is_same(old.fit, new.fit):
        [said] = cast(Scene, new.memo.scene).agent.look(old.fit, new.known, new.now, [new.steps])
        unlearned = said.outlook.mean if said else new.mean
        learning = [Item("learning", new.mean - unlearned)]
    settled = zip(found.changes, share_out(impacts, unlearned - old.mean), strict=True)
    return [
        Item(kind, impact, names[column], target - time, start, actual, expected)
        for (kind, _, _, (time, column, start), actual, expected), impact in settled
    ] + learning


def share_out(impacts: Sequence[float], total: float) -> list[float]:
    """Make impacts sum to a total, by moving each in proportion to its size."""
    sizes = [abs(each) for each in impacts] if any(impacts) else [1.0] * len(impacts)
    left, whole = total - sum(impacts), sum(sizes)
    return [each + left * (size / whole) for each, size in zip(impacts, sizes, strict=True)]


def _compare(old: Outlook, new: Outlook, later: int, surprises: Surprises) -> _Comparison:
    """`later` is what the old outlook's times lack, if periods before them have been filled in."""
    latest, frame, known = cast(Scene, new.memo.scene), old.fit.frame, old.known
    first, now, about = latest.periods.start, old.now + later, (old.fit, known, old.now, later)
    if later or known.times[0] < first:
        known = known._replace(times=known.times + later).since(first)
    if now < first:
        return _Comparison(about, {}, None)
    since = _first_difference(known, new.known)
    before, after = (_recent(each, since, frame.names) for each in (known, new.known))
    if before.keys() - after.keys():
        return _Comparison(about, {}, None)

    def scene_of(table: PartTable) -> Scene:
        for each in filter(None, (old.memo.scene, latest)):
            is_same = each.fit is old.fit and each.known is table
            if is_same and (each.now, each.periods) == (now, latest.periods):
                return each
        return Scene(latest.agent, old.fit, table, now, latest.periods)

    revised = [key for key, (_, _, value) in before.items() if value != after[key][2]]
    released = [key for key in after if key not in before]
    start, scenes, changes = scene_of(known), {}, []
    for kind, keys in (("revision", revised), ("release", released)):
        if not keys:
            continue
        table = new.known
        if kind == "revision" and released:
            table = known._replace(values=known.values.copy())
            table.values[[before[key][0] for key in keys]] = [after[key][2] for key in keys]
        end = scenes[kind] = scene_of(table)
        values = readings(end.panel)
        sizes = surprises(start, end) if kind == "release" else values - readings(start.panel)
        cells = defaultdict(list)
        for key in keys:
            cells[slot_of(key[0] - first, after[key][1], frame.slots), key[1]].append(key)
        for (row, column), own in cells.items():
            rows, following, fixed = [row], row + frame.spans.item(column), 0.0
            if frame.differenced[column] and (following, column) not in cells:
                rows += [following] * (following < len(sizes))
            if (kind, row, column) == ("revision", end.origin, 0) and frame.differenced[0]:
                fixed = float(end.panel.raw[row, 0] - start.panel.raw[row, 0])  # the changes' base
            unit = frame.scale.item(0) / len(own)
            moved = [(n, column, unit * x) for n in rows if not isnan(x := sizes.item(n, column))]
            usual = values.item(row, column) - sizes.item(row, column)
            usual = end.panel.bases.item(row, column) + frame.scale.item(column) * usual
            for key in own:
                expected = before[key][2] if key in before else usual
                changes.append(_Change(kind, moved, fixed / len(own), key, after[key][2], expected))
        start = end
    return _Comparison(about, scenes, changes)


def _first_difference(one: PartTable, other: PartTable) -> int:
    """The first period in which two tables may differ."""
    size = min(len(one.times), len(other.times))
    differs = np.arange(size) == size - 1
    for own, others in zip(one[2:], other[2:], strict=True):
        differs |= own[:size] != others[:size]
    place = int(differs.argmax()) * (one.names.tolist() == other.names.tolist())
    return int(min(one.times[place], other.times[place]))


def _recent(table: PartTable, since: int, names: Any) -> dict[_Key, tuple[int, float, float]]:
    """The parts that the model uses, from a period on, each with its place, end and value."""
    recent = table.since(since)
    times, _, starts, ends, values = (each.tolist() for each in recent[2:])
    keys = zip(times, recent.places_in(names).tolist(), starts, strict=True)
    places = range(len(table.times) - len(times), len(table.times))
    parts = zip(keys, zip(places, ends, values, strict=True), strict=True)
    return {key: part for key, part in parts if key[1] >= 0}


def _is_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    pairs = zip(flatten(one).values(), flatten(other).values(), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)
