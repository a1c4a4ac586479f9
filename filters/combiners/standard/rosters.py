"""A `Roster` for each variable. All list the same agents, so an agent has one slot throughout."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, each, take
from ...densities.base import ABOVE, BELOW
from ..panels import steps_ahead
from ..protocol import JointPanel
from .roster import Roster, Seen
from .units import ErrorRecord


class Rosters(NamedTuple):
    variables: NDArray[np.str_] = np.array([], str)  # in order of first appearance
    names: NDArray[np.str_] = np.array([], str)
    records: ErrorRecord = each(lambda _: np.zeros(0), ErrorRecord())  # stacked by variable
    primed: NDArray[np.bool_] = np.zeros(0, bool)  # whether a record's `last` is real

    def admit(self, variables: Iterable[str], agents: Collection[str]) -> "Rosters":
        """Return the rosters with any new variables and agents added."""
        new = sorted({*variables} - {*self.variables.tolist()})
        if not new and {*agents} <= {*self.names.tolist()}:
            return self
        blank = Roster(
            self.names, ErrorRecord(np.zeros(len(self.names)), np.zeros(len(self.names)))
        )
        rosters = [roster.admit(agents) for roster in self.apart() + [blank] * len(new)]
        return _stack(np.append(self.variables, np.array(new, str)), rosters)

    def see(
        self, panel: JointPanel, slots: int, observed: Mapping[str, float], scaled: bool
    ) -> dict[int, Seen]:
        """Return `Roster.see` of each variable that an agent covers, by the variable's index."""
        seen, steps = {}, steps_ahead(panel)
        for r, (v, roster) in enumerate(zip(self.variables.tolist(), self.apart(), strict=True)):
            own = {name: joint.marginal(v) for name, joint in panel.items() if v in joint.variables}
            if own:
                standard = roster.see(own, slots, observed.get(v), scaled=scaled)
                seen[r] = standard._replace(steps=steps)
        return seen

    def remember(self, seen: Mapping[int, Seen], observed: Mapping[str, float]) -> "Rosters":
        rosters = self.apart()
        for r, variable in enumerate(self.variables.tolist()):
            if variable in observed:
                rosters[r] = rosters[r].remember(seen[r], observed[variable])
        return _stack(self.variables, rosters)

    def correlations(
        self, panel: JointPanel, seen: Mapping[int, Seen], slots: int
    ) -> tuple[Floats, Floats]:
        """Return the mean correlation matrix of each slot's agents, and of all agents.

        An agent has no say about a variable for which it is set aside or states no spread.
        """
        size = len(self.variables)
        places = {v: r for r, v in enumerate(self.variables.tolist())}
        counts = np.zeros((len(self.names), size))
        for r, (agents, tables, frame, *_) in seen.items():
            counts[agents, r] = frame.usable & (tables[:, ABOVE] > tables[:, BELOW])
        sums = np.zeros((slots + 1, size, size))
        for agent, name in enumerate(self.names.tolist()):
            if name in panel:
                own = np.array([places[v] for v in panel[name].variables])
                say = np.outer(counts[agent, own], counts[agent, own])
                sums[agent % slots, own[:, None], own] += say * panel[name].correlation()
        sums[-1] = sums.sum(axis=0)
        sds = np.sqrt(np.maximum(np.diagonal(sums, axis1=1, axis2=2), 1))
        means = np.where(np.eye(size), 1.0, (1 - 1e-9) * sums / (sds[:, None] * sds[..., None]))
        return means[:-1], means[-1]

    def apart(self) -> list[Roster]:
        """Return each variable's own `Roster`."""
        rosters = []
        for r, primed in enumerate(self.primed):
            record = take(self.records, r)
            rosters.append(Roster(self.names, record._replace(last=record.last[: int(primed)])))
        return rosters


def _stack(variables: NDArray[np.str_], rosters: list[Roster]) -> Rosters:
    records = [record._replace(last=np.resize(record.last, 1)) for _, record in rosters]
    primed = np.array([len(record.last) > 0 for _, record in rosters])
    stacked = each(lambda *leaves: np.array(leaves), *records)
    return Rosters(variables, rosters[0].names, stacked, primed)
