"""Why a nowcaster's forecast of a period differs from its last.

Under the last forecast's parameters, the revisions are taken in first, and then the releases.
What new parameters add is learning. The model is linear but for its outliers and crises, and the
little that those leave over is shared by the items in proportion to their sizes.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import isnan
from operator import is_
from typing import Any, NamedTuple, cast

import numpy as np

from ...arrays import Floats, Ints, flatten, kernel
from ..parts import PartTable, places_among
from ..protocol import Item
from .agent import FittedView, Outlook
from .panel import in_raw_units, readings, slot_of

Surprises = Callable[[FittedView, FittedView], Floats]
"""Returns each standard value that is new in the second view, less what the first expected."""

Weights = Callable[[FittedView, int], Floats]
"""Returns how far the forecast at some steps ahead moves with each standard value."""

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
    """The differences between two outlooks' data, which the news of all horizons share."""

    old: tuple[Any, ...]  # the fit, the data, `now` and the shift in time that it starts from
    views: dict[str, FittedView]  # after each kind of change
    changes: list[_Change] | None


def explain(
    old: Outlook, new: Outlook, surprises: Surprises, weights: Weights
) -> list[Item] | None:
    """Return the causes of the move from `old` to `new`, whose impacts sum to the mean's change.

    Returns None if a value has been withdrawn. `surprises` and `weights` come from the model.
    """
    target, found = new.now + new.steps, new.memo.comparison
    later = target - old.now - old.steps
    is_alike = found and all(map(is_, found.old, (old.fit, old.known, old.edge)))
    if not is_alike or found.old[3:] != (old.now, later):
        found = new.memo.comparison = _compare(old, new, later, surprises)
    if found.changes is None:
        return None
    impacts = [0.0] * len(found.changes)  # which `share_out` fills, if there is just one
    if len(impacts) > 1:
        slopes = {kind: weights(view, old.steps) for kind, view in found.views.items()}
        impacts = [
            fixed + sum(slopes[kind].item(row, column) * size for row, column, size in cells)
            for kind, cells, fixed, *_ in found.changes
        ]
    if not impacts:
        return [Item("learning", new.mean - old.mean)]
    unlearned, learning, names = new.mean, [], old.fit.frame.names.tolist()
    if not _is_same(old.fit, new.fit):
        [said] = cast(FittedView, new.memo.view).agent.look(
            old.fit, new.known, new.now, [new.steps], new.edge
        )
        unlearned = said.outlook.mean if said else new.mean
        learning = [Item("learning", new.mean - unlearned)]
    settled = zip(found.changes, share_out(impacts, unlearned - old.mean), strict=True)
    return [
        Item(kind, impact, names[column], target - time, start, actual, expected)
        for (kind, _, _, (time, column, start), actual, expected), impact in settled
    ] + learning


def share_out(impacts: Sequence[float], total: float) -> list[float]:
    """Make impacts sum to a total, by moving each in proportion to its size."""
    if len(impacts) == 1:
        return [total]
    sizes = [abs(each) for each in impacts] if any(impacts) else [1.0] * len(impacts)
    left, whole = total - sum(impacts), sum(sizes)
    return [each + left * (size / whole) for each, size in zip(impacts, sizes, strict=True)]


def _compare(old: Outlook, new: Outlook, later: int, surprises: Surprises) -> _Comparison:
    """Find the revisions and releases between two outlooks.

    `later` is added to the old outlook's times, which moves them if earlier periods have been
    filled in.
    """
    latest, frame, now = cast(FittedView, new.memo.view), old.fit.frame, old.now + later
    first, about = latest.periods.start, (old.fit, old.known, old.edge, old.now, later)
    if now < first:
        return _Comparison(about, {}, None)
    is_past_alike = old.known is new.known and not later  # then only the edges can differ
    known, fresh = (
        each.edge if is_past_alike else each.known.followed_by(each.edge) for each in (old, new)
    )
    if not is_past_alike and (later or known.times[0] < first):
        known = known._replace(times=known.times + later).since(first)
        old_view = None
    else:
        old_view = old.memo.view
    places = [places_among(each.names, frame.names) for each in (known, fresh)]
    pairs, is_complete = _differences(places[0], *known[2:], places[1], *fresh[2:])
    if not is_complete:
        return _Comparison(about, {}, None)

    def view_of(table: PartTable) -> FittedView:
        """Reuse an outlook's own view if it is of this table, under the old fit."""
        own = latest if table is fresh else old_view if table is known else None
        is_alike = own and own.fit is old.fit and (own.now, own.periods) == (now, latest.periods)
        if own and is_alike and (is_past_alike or not own.base):  # which filtered only its edge
            return own
        if is_past_alike:
            return FittedView(latest.agent, old.fit, old.known, now, latest.periods, table)
        return FittedView(latest.agent, old.fit, table, now, latest.periods)

    (_, _, times, columns, starts, ends, actuals), differing = fresh, pairs.tolist()
    revised, released = [p for p in differing if p[1] >= 0], [p for p in differing if p[1] < 0]
    start, views, changes = view_of(known), {}, []
    for kind, parts in (("revision", revised), ("release", released)):
        if not parts:
            continue
        table = fresh
        if kind == "revision" and released:
            table, (after, before) = known._replace(values=known.values.copy()), np.array(parts).T
            table.values[before] = actuals[after]
        end = views[kind] = view_of(table)
        values = readings(end.panel)
        sizes = surprises(start, end) if kind == "release" else values - readings(start.panel)
        cells = defaultdict(list)
        for n, was in parts:
            row = slot_of(times.item(n) - first, ends.item(n), frame.slots)
            cells[row, places[1].item(columns.item(n))].append((n, was))
        for (row, column), own in cells.items():
            rows, following, fixed = [row], row + frame.spans.item(column), 0.0
            if frame.differenced[column] and (following, column) not in cells:
                rows += [following] * (following < len(sizes))
            if (kind, row, column) == ("revision", end.origin, 0) and frame.differenced[0]:
                fixed = float(end.panel.raw[row, 0] - start.panel.raw[row, 0])  # the changes' base
            unit = frame.scale.item(0) / len(own)
            moved = [(n, column, unit * x) for n in rows if not isnan(x := sizes.item(n, column))]
            usual = values.item(row, column) - sizes.item(row, column)
            usual = in_raw_units(usual, end.panel, frame, row, column)
            for n, was in own:
                key = times.item(n), column, starts.item(n)
                numbers = actuals.item(n), known.values.item(was) if was >= 0 else usual
                changes.append(_Change(kind, moved, fixed / len(own), key, *numbers))
        start = end
    return _Comparison(about, views, changes)


@kernel
def _differences(
    old_places: Ints,
    old_times: Ints,
    old_columns: Ints,
    old_starts: Floats,
    _old_ends: Floats,
    old_values: Floats,
    places: Ints,
    times: Ints,
    columns: Ints,
    starts: Floats,
    _ends: Floats,
    values: Floats,
) -> tuple[Ints, bool]:
    """Compare two tables of parts, leaving out the columns whose place is -1.

    Returns the index of each new or changed part, beside its index in the old table or -1, and
    whether every old part is still there.
    """
    pairs, count, unmatched, low, high = np.empty((len(times), 2), np.int64), 0, 0, 0, 0
    for column in old_columns:
        unmatched += old_places[column] >= 0
    first = 0  # of the parts that are not simply the same in both tables
    for n in range(min(len(times), len(old_times))):
        is_alike = (old_times[n] == times[n]) & (old_places[old_columns[n]] == places[columns[n]])
        if not (is_alike & (old_starts[n] == starts[n]) & (old_values[n] == values[n])):
            break
        first, unmatched = n + 1, unmatched - (places[columns[n]] >= 0)
    low, guess = first, 0  # the parts of a period seldom change their order
    for n in range(first, len(times)):
        if n == first or times[n] != times[n - 1]:
            while low < len(old_times) and old_times[low] < times[n]:
                low += 1
            high = guess = low
            while high < len(old_times) and old_times[high] == times[n]:
                high += 1
        place, found = places[columns[n]], -1
        if place < 0:
            continue
        for _ in range(high - low):
            other = guess if guess < high else low
            guess = other + 1
            if old_places[old_columns[other]] == place and old_starts[other] == starts[n]:
                found, unmatched = other, unmatched - 1
                break
        if found < 0 or old_values[found] != values[n]:
            pairs[count, 0], pairs[count, 1], count = n, found, count + 1
    return pairs[:count], unmatched == 0


def _is_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    pairs = zip(flatten(one).values(), flatten(other).values(), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)
