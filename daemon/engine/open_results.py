"""Checking the two tables whose rows are replaced: the latest forecasts and the open densities."""

from collections.abc import Iterator, Mapping
from math import inf

from ...config.packing import Packed
from ...store import Database, results
from ...store.results import OpenDensities, Scope, Task
from ...store.schema.tables import ForecastRow
from .results.output import add_densities

_Slot = tuple[str, int, str]
"""A variable, a horizon and a combiner."""

_Version = tuple[int, int]
"""An ordinal and a version's number, so that the newest is the greatest."""


class OpenResults:
    """Follows one stream through a replay, to know what the two tables should hold."""

    def __init__(self, database: Database, stream: str, after: int, scope: Scope | None) -> None:
        """The replay starts after the id `after`, when the stream had this `scope`."""
        self._database, self._stream, self._from_start = database, stream, not after
        self._issued: dict[_Slot, dict[int, int]] = {}  # the last version of each ordinal
        for variable, horizon, combiner, ordinal, version in database.execute(
            "SELECT variable, horizon, combiner, ordinal, max(version) FROM raw.forecasts "
            "WHERE stream = ? AND id <= ? GROUP BY ALL",
            *(stream, after),
        ):
            self._issued.setdefault((variable, horizon, combiner), {})[ordinal] = version
        self._latest = self._chosen(scope) if scope else {}
        self._densities: OpenDensities = {}

    def add_forecast(self, row: ForecastRow) -> None:
        slot, version = (row.variable, row.horizon, row.combiner), (row.ordinal, row.version)
        self._issued.setdefault(slot, {})[row.ordinal] = row.version
        self._latest[slot] = max(self._latest.get(slot, version), version)

    def add_densities(self, task: Task, densities: dict[str, Packed]) -> None:
        add_densities(self._densities, {task: densities})

    def reset(self, scope: Scope) -> None:
        self._latest = self._chosen(scope)

    def wrong_latest(self, scope: Scope) -> Iterator[str]:
        """Yield a message for each fault in the stored latest forecasts.

        A commit may have reset them with a later scope than the replay did, so either scope is
        accepted.
        """
        rows = self._database.execute(
            """
            SELECT variable, horizon, combiner, ordinal, version, period, hash(latest) IN (
                SELECT hash(issued) FROM raw.forecasts AS issued
                WHERE stream = $1 AND id IN (SELECT id FROM raw.latest WHERE stream = $1)
            ) FROM raw.latest AS latest WHERE stream = $1
            """,
            self._stream,
        )
        for _, _, combiner, _, _, period, was_issued in rows:
            if not was_issued:
                yield f"in latest_forecasts, {combiner}'s row for {period} is not as it was issued"
        stored, chosen = {row[:3]: row[3:5] for row in rows}, self._chosen(scope)
        if len(stored) < len(rows):
            yield "latest_forecasts has a row twice"
        for slot in stored | self._latest:
            if stored.get(slot) not in (self._latest.get(slot), chosen.get(slot)):
                yield f"latest_forecasts lacks {slot[2]}'s newest forecast at horizon {slot[1]}"

    def density_pairs(self, scope: Scope) -> Iterator[tuple[str, Packed | None, Packed | None]]:
        """Yield each open density's name, its stored value, and its value in the replay."""
        expected: dict[int, dict[_Slot, Packed]] = {}
        for (_, ordinal, horizon, variable), own in self._densities.items():
            for combiner in own.keys() & scope.combiners:
                expected.setdefault(ordinal, {})[variable, horizon, combiner] = own[combiner]
        for ordinal in sorted({*expected, *results.open_periods(self._database, self._stream)}):
            rows = results.open_densities(self._database, self._stream, ordinal)
            stored = {(v, h, combiner): Packed(*density) for h, combiner, v, *density in rows}
            made = expected.get(ordinal, {})
            for slot in stored | made:
                if slot in made or not self._may_remain(ordinal, slot):
                    yield f"{slot[2]} at horizon {slot[1]}", stored.get(slot), made.get(slot)

    def _may_remain(self, ordinal: int, slot: _Slot) -> bool:
        """Whether a density may be from before the replay, or from before its task reopened."""
        task = self._densities.get((self._stream, ordinal, slot[1], slot[0]))
        is_open = not self._from_start if task is None else bool(task)
        return is_open and ordinal in self._issued.get(slot, ())

    def _chosen(self, scope: Scope) -> dict[_Slot, _Version]:
        """Return the versions that `results.reset_latest` would choose as the latest."""
        chosen = {}
        for (variable, horizon, combiner), versions in self._issued.items():
            newest: Mapping[str, int] = scope.newest.get(horizon, {})
            standing = [each for each in versions.items() if each[0] <= newest.get(variable, -inf)]
            if standing and combiner in scope.combiners:
                chosen[variable, horizon, combiner] = max(standing)
        return chosen
