"""The names of a blend's sums in a ledger, and where each is among them.

| Name              | Sums                                                 |
|-------------------|------------------------------------------------------|
| `count`           | The outcomes                                         |
| `count:H`         | The outcomes at horizon H                            |
| `ratio:H`         | The blend's misses, over the misses that it expected |
| `outside:H`       | The outcomes outside its 90% interval, less a tenth  |
| `gain H:MEMBER`   | By how much a member's loss beat the blend's         |
| `lead:AGENT`      | `rules.leads`                                        |
| `regret:AGENT`    | `rules.regrets`                                      |
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat

import numpy as np

from ...arrays import Ints

COUNT, LEAD, REGRET = "count", "lead:", "regret:"
COUNT_AT, RATIO_AT, OUTSIDE_AT, GAINS_AT = range(4)
"""The places in a row of `at_horizons`. One gain for each member follows from the last."""


def names_at(horizon: int | str, members: Sequence[str]) -> list[str]:
    """Return the names of one horizon's sums."""
    gains = [f"gain {horizon}:{member}" for member in members]
    return [f"{COUNT}:{horizon}", f"ratio:{horizon}", f"outside:{horizon}", *gains]


class LedgerColumns:
    """The column of each sum, for kernels. A sum that the ledger lacks has the column -1."""

    def __init__(self, names: tuple[str, ...], members: tuple[str, ...]) -> None:
        self.names = np.array(names, str)
        places = {name: place for place, name in enumerate(names)}
        self.count = places.get(COUNT, -1)

        horizons = _under(f"{COUNT}:", names)[1]
        self.horizons = {horizon: row for row, horizon in enumerate(horizons)}
        self.lengths = np.array(horizons, float)
        rows = [[places.get(name, -1) for name in names_at(h, members)] for h in horizons]
        self.at_horizons: Ints = np.array(rows, np.int64).reshape(-1, GAINS_AT + len(members))

        first_lead, leaders = _under(LEAD, names)
        first_regret, regretters = _under(REGRET, names)
        # Each is the first column, and one past the last.
        self.leads = first_lead, first_lead + len(leaders)
        self.regrets = first_regret, first_regret + len(regretters)
        self.agents = {agent: row for row, agent in enumerate(sorted({*leaders, *regretters}))}
        self.owners: Ints = np.full(len(names), -1)  # the agent that each column is about
        self.owners[slice(*self.leads)] = [self.agents[agent] for agent in leaders]
        self.owners[slice(*self.regrets)] = [self.agents[agent] for agent in regretters]


columns_of = lru_cache(maxsize=256)(LedgerColumns)


@lru_cache(maxsize=512)
def agent_rows(columns: LedgerColumns, agents: tuple[str, ...]) -> Ints:
    """Return each agent's index in `columns.agents`, or one past the last if it is unknown."""
    known = columns.agents
    return np.fromiter(map(known.get, agents, repeat(len(known))), np.int64, len(agents))


def _under(prefix: str, names: tuple[str, ...]) -> tuple[int, list[str]]:
    """Return the index of the first name with a prefix, and all such names without it."""
    first = bisect_left(names, prefix)
    past = bisect_left(names, prefix[:-1] + chr(ord(prefix[-1]) + 1))
    return first, [name[len(prefix) :] for name in names[first:past]]
