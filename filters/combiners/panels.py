"""The panel that the engine gives a combiner: the agents' densities, with cached quantiles."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..arrays import Floats
from ..densities import Density, quantile_table
from ..densities.serialisation import PackedDensities
from ..joint import Joint

UNOBSERVED = 10**6  # how far a period lies from its origin, if nothing had been observed


class Place(NamedTuple):
    """Where a panel's period lies in its stream. Periods are numbered one after another."""

    period: int
    origin: int  # the last that had been observed when the panel's newest forecast came
    season: int  # periods in a cycle of the calendar, or 0
    is_alone: bool  # whether the stream has no group to learn from
    horizon: int = 1  # the forecasts' label


class PanelTable(Mapping[str, Density]):
    """Each agent's density, with tables of their quantiles that are worked out only once.

    A method that looks agents up gets density objects. One that asks for `quantiles` needs none.
    """

    __slots__ = ("_places", "agents", "densities", "extra", "freshness", "place", "tables")

    def __init__(self, agents: Sequence[str], densities: Sequence[Density]) -> None:
        self.agents, self.densities = agents, densities
        self.tables: dict[object, Floats] = {}  # what has been worked out, by what was asked
        self._places: dict[str, int] = {}
        self.freshness: Floats | None = None  # what each keeps of its weight, if any is stale
        self.place: Place | None = None  # if not known, its period follows the last one learned
        self.extra = 0.0  # the sd that forecasts have lacked at this panel's lead

    @classmethod
    def of(cls, panel: Mapping[str, Density]) -> "PanelTable":
        return panel if type(panel) is PanelTable else cls(tuple(panel), list(panel.values()))

    def lacking(self, extra: float) -> "PanelTable":
        """Return the same panel, sharing its tables, with another `extra`."""
        if extra == self.extra:
            return self
        other = PanelTable(self.agents, self.densities)
        other.tables, other.freshness, other.place = self.tables, self.freshness, self.place
        other.extra = extra
        return other

    def __len__(self) -> int:
        return len(self.agents)

    def __iter__(self) -> Iterator[str]:
        return iter(self.agents)

    def __getitem__(self, agent: str) -> Density:
        if not self._places:
            self._places = {name: place for place, name in enumerate(self.agents)}
        return self.densities[self._places[agent]]

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles (agents, levels). The table is cached, so do not change it."""
        return quantiles_of([self], levels)[0]


class JointPanelTable(dict[str, Joint]):
    """Each agent's joint density, and where their period lies."""

    place: Place | None = None


def steps_ahead(panel: object) -> int:
    """Return the number of periods from the last known outcome to a panel's period.

    Forecasts h steps ahead share h - 1 shocks with the next, so each says less than a whole
    outcome. A horizon is only a label, so it is asked only if nothing had been observed. A plain
    mapping is one step ahead.
    """
    place: Place | None = getattr(panel, "place", None)
    if place is None:
        return 1
    steps = place.period - place.origin
    return max(steps if steps < UNOBSERVED else place.horizon, 1)


def quantiles_of(panels: Sequence[PanelTable], levels: Floats) -> list[Floats]:
    """Return each panel's `quantiles`, computing all the missing tables in one pass."""
    key = levels.tobytes()
    try:
        return [panel.tables[key] for panel in panels]
    except KeyError:
        lacking = [panel for panel in panels if key not in panel.tables]
    if len(lacking) == 1:
        lacking[0].tables[key] = quantile_table(lacking[0].densities, levels)
    else:
        packed, loose = [], []
        columns: list[PackedDensities] = []
        objects: list[Density] = []
        for panel in lacking:
            if type(panel.densities) is PackedDensities:
                packed.append(panel)
                columns.append(panel.densities)
            else:
                loose.append(panel)
                objects.extend(panel.densities)
        for some, densities in ((packed, PackedDensities.join(columns)), (loose, objects)):
            if some:
                table, end = quantile_table(densities, levels), 0
                for panel in some:
                    start, end = end, end + len(panel.agents)
                    panel.tables[key] = table[start:end]
    return [panel.tables[key] for panel in panels]
