"""The agents that a combiner has met, and the slots in which it holds their weights."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...densities.base import TABLE_LEVELS
from ..panels import PanelTable, steps_ahead
from ..protocol import Panel
from . import units


class Seen(NamedTuple):
    """One panel in standard units, as a model sees it. Agents who share a slot count as one."""

    agents: Ints  # places in the roster, in the panel's order
    tables: Floats  # (agents, scores), in the panel's own units
    frame: units.PeriodUnits
    members: Floats  # (slots, agents): each agent's part in each slot
    draws: Floats  # (slots, scores): each slot's mean quantiles in standard units; 0 if it is empty
    shares: Floats  # (slots,): the weights that give the agents' plain average
    steps: int = 1  # how far ahead the panel forecasts

    def outcome(self, observed: float) -> float:
        """Put an outcome in standard units. `frame.centre + frame.unit * z` undoes that."""
        return (self.frame.clip(observed) - self.frame.centre) / self.frame.unit

    def by_agent(self, weights: Floats) -> Floats:
        """Share out (slots, k) among the panel's agents, as (agents, k)."""
        return self.members.T @ weights


class Roster(NamedTuple):
    """The agents met so far, and the record of their errors."""

    names: NDArray[np.str_] = np.array([], str)  # in order of first appearance
    record: units.ErrorRecord = units.ErrorRecord()

    def admit(self, agents: Iterable[str]) -> "Roster":
        """Return the roster with any new agents added at its end."""
        newcomers = sorted({*agents}.difference(self.names.tolist()))
        if not newcomers:
            return self
        past = self.record
        errors, counts = (np.append(each, [0.0] * len(newcomers)) for each in past[:2])
        return Roster(np.append(self.names, newcomers), past._replace(errors=errors, counts=counts))

    def see(
        self,
        panel: Panel,
        slots: int,
        observed: float | None = None,
        *,
        scaled: bool = True,
        debiased: bool = True,
    ) -> Seen:
        """Put a panel of admitted agents in standard units. Agent n goes in slot n mod `slots`.

        Give `observed` when the panel is to be learned from. Without `scaled`, the units are the
        panel's own. Without `debiased`, the agents' shared bias is left in.
        """
        places = {name: place for place, name in enumerate(self.names.tolist())}
        agents = np.array([places[name] for name in panel])
        if type(panel) is PanelTable:
            tables = panel.quantiles(TABLE_LEVELS)
        else:
            tables = np.array([density.table for density in panel.values()])
        if scaled:
            known = np.nan if observed is None else float(observed)
            frame = units.frame(self.record.pack(), tables, agents, known, debiased)
        else:
            frame = units.PeriodUnits(agents >= 0)
        usable, consensus, _, unit, usual, _ = frame
        draws, shares, members = units.by_slot(
            tables, agents, slots, usable, consensus, unit, usual
        )
        return Seen(agents, tables, frame, members, draws, shares, steps_ahead(panel))

    def remember(self, seen: Seen, observed: float) -> "Roster":
        """Return the roster with one more outcome in its record of errors."""
        record = self.record.pack()
        frame = seen.frame
        units.remember(
            record,
            seen.tables,
            seen.agents,
            observed=float(observed),
            consensus=frame.consensus,
            centre=frame.centre,
            usual=frame.usual,
            outcomes=frame.outcomes,
            steps=seen.steps,
        )
        return Roster(self.names, units.ErrorRecord.unpack(record))
