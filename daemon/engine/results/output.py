"""What applying the log produces."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from ....config.packing import Packed
from ....filters.arrays import Floats
from ....store.results import OpenDensities
from ....store.schema.tables import ForecastRow
from ..state.track import Note


@dataclass
class Output:
    """The rows that one or more batches have produced, and what else the writer must do."""

    rows: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))  # by table
    # The tables and counts of the rows, batch by batch, so that ids do not depend on how batches
    # were taken together.
    runs: list[tuple[str, int]] = field(default_factory=list)
    densities: OpenDensities = field(default_factory=dict)
    streams: set[str] = field(default_factory=set)  # those that have been touched
    resets: set[str] = field(default_factory=set)  # streams whose latest forecasts need choosing
    pruned: set[str] = field(default_factory=set)  # streams that have forgotten periods
    notes: list[tuple[str, Note]] = field(default_factory=list)  # with their streams
    late: int = 0  # forecasts that its rows show as late
    # The figures of built-in agents' new forecasts, by shape and variable, until they are reported.
    summaries: dict[tuple[str, str], Floats] = field(default_factory=dict)

    def add_version(self, row: ForecastRow, density: Packed) -> None:
        """Add a version's row, and make its density the open one of its task and combiner."""
        self.rows["forecasts"].append(row)
        task = row.stream, row.ordinal, row.horizon, row.variable
        self.densities.setdefault(task, {})[row.combiner] = density

    def extend(self, later: "Output") -> None:
        """Add the output of one more batch."""
        for table, rows in later.rows.items():
            self.rows[table] += rows
            self.runs.append((table, len(rows)))
        add_densities(self.densities, later.densities)
        self.streams |= later.streams
        self.resets |= later.resets
        self.pruned |= later.pruned
        self.notes += later.notes
        self.late += later.late

    def issued(self) -> Counter[tuple[str, str]]:
        """Count the versions, by combiner and cause."""
        return Counter((row.combiner, row.cause) for row in self.rows.get("forecasts", ()))


def add_densities(densities: OpenDensities, later: OpenDensities) -> None:
    """Merge later open densities into earlier ones. An empty entry closes its task."""
    for task, newest in later.items():
        densities[task] = newest and densities.get(task, {}) | newest
