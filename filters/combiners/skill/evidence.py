"""The evidence that outcomes give about the forecasts that were issued for them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, chain

import numpy as np

from ...arrays import Floats, Ints, kernel
from ..ledger import EvidenceTable
from ..panels import PanelTable, quantiles_of
from ..pools import LEVELS
from ..protocol import Case
from . import calibration, rules
from .forecast import MEMO_HEAD
from .ledger_columns import (
    COUNT,
    COUNT_AT,
    GAINS_AT,
    LEAD,
    OUTSIDE_AT,
    RATIO_AT,
    REGRET,
    LedgerColumns,
    agent_rows,
    columns_of,
    names_at,
)
from .recipe import BERNSTEIN, EXPONENTIAL, MODEL, STACKED, Member
from .standard_panel import N_SCORED, SCORED, PanelUnits, clip, losses, standard, standardise

_AT_ONCE = 128  # forecasts: their tables are copied end to end, and should stay in the cache


def evidence_table(
    members: tuple[Member, ...],
    cases: Sequence[Case],
    memos: Sequence[Floats],
    horizons: Sequence[int],
) -> EvidenceTable:
    """Return a row for each case. An empty memo means no forecast, and gives zeros."""
    if not len(cases) == len(memos) == len(horizons):
        raise ValueError("give one memo and one horizon for each case")
    # A revision brings one forecast twice, with the old outcome and the new.
    forecasts: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    for place, (case, memo, horizon) in enumerate(zip(cases, memos, horizons, strict=True)):
        if len(memo):
            forecasts[id(case.panel), id(memo), horizon].append(place)
    places = list(forecasts.values())
    panels = [PanelTable.of(cases[own[0]].panel) for own in places]
    memos = [memos[own[0]] for own in places]
    horizons = [horizon for _, _, horizon in forecasts]
    lengths = [len(memo) for memo in memos]
    outcomes = np.array([case.observed for case in cases], float)

    distinct: dict[tuple[str, ...], int] = {}
    rosters = [distinct.setdefault(tuple(panel.agents), len(distinct)) for panel in panels]
    if () in distinct:
        raise ValueError("a panel has no agents; give at least one forecast")
    kinds = frozenset(zip(horizons, lengths, strict=True))
    columns, boa = _columns(members, frozenset[str]().union(*distinct), kinds)
    numbers = [agent_rows(columns, roster) for roster in distinct]
    horizon_rows = {horizon: columns.horizons[str(horizon)] for horizon, _ in kinds}

    tables = quantiles_of(panels, LEVELS)
    rows = np.zeros((len(cases), len(columns.names)))
    for first in range(0, len(places), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        _judge(
            np.concatenate(tables[part]),
            np.concatenate([numbers[roster] for roster in rosters[part]]),
            np.array([len(table) for table in tables[part]], np.int64),
            np.concatenate(memos[part], dtype=float),
            np.array(lengths[part], np.int64),
            outcomes,
            np.array([horizon_rows[horizon] for horizon in horizons[part]], np.int64),
            columns.count,
            columns.leads,
            columns.regrets,
            columns.at_horizons,
            boa,
            np.array([*chain.from_iterable(places[part])], np.int64),
            np.array([0, *accumulate(map(len, places[part]))], np.int64),
            rows,
        )
    return EvidenceTable(columns.names, rows)


@lru_cache(maxsize=256)
def _columns(
    members: tuple[Member, ...], agents: frozenset[str], kinds: frozenset[tuple[int, int]]
) -> tuple[LedgerColumns, int]:
    """Return a table's columns, and the place of the member that has regrets, or -1.

    `kinds` holds the horizon and the memo's length of each case.
    """
    member_names = tuple(member.name for member in members)
    always = sum(member.form != MODEL for member in members)
    sizes = {MEMO_HEAD + N_SCORED * (1 + size): size for size in (always, len(members))}
    names = {COUNT} if kinds else set()
    for horizon, length in kinds:
        if length not in sizes:
            raise ValueError(f"a memo of {length} numbers is not one of this combiner's")
        names.update(names_at(horizon, member_names[: sizes[length]] if len(members) > 1 else ()))
    used = [member.rule for member in members]
    if EXPONENTIAL in used or STACKED in used:
        names.update(LEAD + agent for agent in agents)
    if BERNSTEIN in used:
        names.update(REGRET + agent for agent in agents)
    boa = used.index(BERNSTEIN) if BERNSTEIN in used else -1
    return columns_of(tuple(sorted(names)), member_names), boa


@kernel
def _judge(
    raw: Floats,
    agents: Ints,
    sizes: Ints,
    memos: Floats,
    lengths: Ints,
    outcomes: Floats,
    horizons: Ints,
    count: int,
    leads: tuple[int, int],
    regrets: tuple[int, int],
    at_horizons: Ints,
    boa: int,
    places: Ints,
    edges: Ints,
    rows: Floats,
) -> None:
    """Write the evidence of some forecasts to `rows`.

    Their agents lie end to end in `raw`, (agents, levels), and in `agents`, which numbers them as
    `LedgerColumns` does. Each forecast has `sizes` of them, and `lengths` of the numbers in
    `memos`. Forecast n has the `places` in `outcomes` and `rows` from `edges[n]` up to `edges[n +
    1]`.
    """
    first = at = 0
    for n in range(len(sizes)):
        columns = at_horizons[horizons[n]]
        units, stretch = PanelUnits(memos[at], memos[at + 1], memos[at + 2]), memos[at + 3]
        issued = np.empty(((lengths[n] - MEMO_HEAD) // N_SCORED, N_SCORED))
        for m in range(len(issued)):
            for k in range(N_SCORED):
                issued[m, k] = memos[at + MEMO_HEAD + N_SCORED * m + k]
        table, usable = standardise(raw[first : first + sizes[n]], units)
        scored = np.empty((len(table), N_SCORED))
        for j in range(len(table)):
            for k in range(N_SCORED):
                scored[j, k] = table[j, SCORED[k]]

        for row in places[edges[n] : edges[n + 1]]:
            outcome = standard(outcomes[row], units)
            rows[row, count] = rows[row, columns[COUNT_AT]] = 1.0
            rows[row, columns[RATIO_AT]] = calibration.ratio(issued[0], stretch, outcome)
            rows[row, columns[OUTSIDE_AT]] = calibration.outside(issued[0], stretch, outcome)
            if leads[0] < leads[1]:
                each = rules.leads(scored, outcome)
                for j in range(len(each)):
                    rows[row, leads[0] + agents[first + j]] = each[j]
            if boa >= 0:
                each = rules.regrets(scored, usable, issued[1 + boa], outcome)
                for j in range(len(each)):
                    rows[row, regrets[0] + agents[first + j]] = each[j]
            if len(issued) > 2:
                each = losses(issued, outcome)
                for m in range(len(each) - 1):
                    rows[row, columns[GAINS_AT + m]] = clip(each[0] - each[1 + m], -1.0, 1.0)
        first += sizes[n]
        at += lengths[n]
