"""The scores of the agents, the members and the spread, computed from a ledger."""

from collections.abc import Mapping
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ....config.caching import cached_property
from ....config.methods.combiners import BlendSettings
from ...arrays import Floats, Ints, kernel
from ..leads import nearness
from ..ledger import Ledger
from . import calibration, rules
from .ledger_columns import (
    COUNT_AT,
    GAINS_AT,
    OUTSIDE_AT,
    RATIO_AT,
    LedgerColumns,
    agent_rows,
    columns_of,
    names_at,
)
from .period_weights import (
    PeriodWeights,
    overlap_of,
    period_weights,
    periods,
    squares,
    steps_between,
    totals,
)
from .recipe import BERNSTEIN, NO_RULE, STACKED, Recipe

_LEAST_NOISE = 0.1  # in scales: about one period's difference between two members


class Digest(NamedTuple):
    """The scores from a ledger. Each table's last row serves names that the ledger lacks."""

    columns: LedgerColumns
    scores: Floats  # (agents + 1, members)
    standings: Floats  # (horizons + 1, members + 3): log weights, and then the calibration

    def scores_of(self, agents: tuple[str, ...]) -> Floats:
        return self.scores.take(agent_rows(self.columns, agents), axis=0)

    def standings_at(self, horizon: int) -> Floats:
        return self.standings[self.columns.horizons.get(str(horizon), -1)]


class Belief:
    """A ledger whose `Digest` is computed only when a forecast needs it."""

    def __init__(
        self,
        ledger: Ledger,
        members: tuple[str, ...],
        recipe: Recipe,
        settings: BlendSettings,
        allows_for_overlaps: bool,
        by_gap: Mapping[int, Ledger],
    ) -> None:
        """`by_gap` has the ledgers of panels of known leads, by their steps from this one."""
        self._parts = [(0, ledger), *sorted(by_gap.items())] if by_gap else []
        for gap, other in self._parts[1:]:
            ledger = ledger.plus(other._replace(sums=nearness(gap) * other.sums), settings.window)
        self._ledger = ledger
        self._members = members
        self._recipe = recipe
        self._settings = settings
        self._allows_for_overlaps = allows_for_overlaps

    @cached_property
    def digest(self) -> Digest:
        columns = columns_of(tuple(self._ledger.names.tolist()), self._members)
        scores, standings = _digest(
            np.ascontiguousarray(self._ledger.periods, np.int64),
            np.ascontiguousarray(self._ledger.sums, float),
            columns.count,
            columns.leads,
            columns.regrets,
            columns.owners,
            len(columns.agents),
            columns.at_horizons,
            columns.lengths,
            self._recipe,
            self._allows_for_overlaps,
            self._settings.discount,
            self._settings.recalibrate,
        )
        if self._parts and self._settings.recalibrate:
            for horizon, row in columns.horizons.items():
                standings[row, len(self._members)] = self._stretch_at_lead(horizon)
        return Digest(columns, scores, standings)

    def _stretch_at_lead(self, horizon: str) -> float:
        """Return the stretch at this lead, for one horizon.

        Spreads can differ tenfold between leads, so they are not averaged as weights are.
        """
        count, ratio, _ = names_at(horizon, ())
        found = []
        known = self._ledger.periods[self._ledger.column(count) > 0]
        for gap, ledger in self._parts:
            counts = ledger.column(count)
            if (judged := counts > 0.5).any():
                ages = len(known) - known.searchsorted(ledger.periods[judged], "right")
                weights = self._settings.discount**ages
                ratios = ledger.column(ratio)[judged] / counts[judged]
                found.append((gap, float(weights @ ratios), float(weights.sum())))
        return calibration.stretch_at_lead(*zip(*found, strict=True)) if found else 1.0


@kernel
def _digest(
    ordinals: Ints,
    sums: Floats,
    count: int,
    leads: tuple[int, int],
    regrets: tuple[int, int],
    owners: Ints,
    agents: int,
    at_horizons: Ints,
    lengths: Floats,
    recipe: Recipe,
    allows_for_overlaps: bool,
    discount: float,
    recalibrate: bool,
) -> tuple[Floats, Floats]:
    """Compute the two tables of a `Digest`, from a ledger's arrays and its `LedgerColumns`.

    Only `auto` has `allows_for_overlaps`, which also turns on the calibration of the tails.
    """
    steps = steps_between(ordinals)
    overlaps, least = np.empty(len(lengths)), inf
    for row, columns in enumerate(at_horizons):
        length = lengths[row] if allows_for_overlaps else 1.0
        overlaps[row] = overlap_of(sums, columns[COUNT_AT], columns[RATIO_AT], length)
        least = min(least, overlaps[row])
    weighting = period_weights(steps, sums, count, least if len(lengths) else 1.0)
    scores = np.zeros((agents + 1, len(recipe)))
    for m in range(len(recipe)):
        member = recipe[m]
        if member["rule"] == NO_RULE:
            continue
        first, past = regrets if member["rule"] == BERNSTEIN else leads
        memory = member["discount"]
        if member["rule"] == BERNSTEIN:
            each = rules.bernstein_scores(weighting, sums, first, past, memory)
        elif member["rule"] == STACKED:
            each = rules.stacked_scores(weighting, sums, first, past, memory)
        else:
            each = rules.exponential_scores(weighting, sums, first, past, memory, member["rate"])
        for k in range(len(each)):
            scores[owners[first + k], m] = each[k]

    standings = np.zeros((len(at_horizons) + 1, len(recipe) + 3))
    for row in range(len(standings)):
        standings[row, len(recipe)] = 1.0
    for row, columns in enumerate(at_horizons):
        own = period_weights(steps, sums, columns[COUNT_AT], overlaps[row])
        _judge_members(own, sums, columns, discount, standings[row, : len(recipe)])
        spread, judged = standings[row, len(recipe) :], periods(own, discount)
        if recalibrate:
            spread[0] = calibration.stretch(_total(own, sums, columns[RATIO_AT], discount), judged)
        if recalibrate and allows_for_overlaps:
            spread[1] = calibration.doubt(judged)
            spread[2] = calibration.tail(_total(own, sums, columns[OUTSIDE_AT], 1.0))
    return scores, standings


@kernel
def _total(weighting: PeriodWeights, sums: Floats, column: int, discount: float) -> float:
    return totals(weighting, sums, column, column + 1, discount)[0] if column >= 0 else 0.0


@kernel
def _judge_members(
    weighting: PeriodWeights, sums: Floats, columns: Ints, discount: float, out: Floats
) -> None:
    """Write each member's log weight to `out`: its gain over the blend, in standard errors.

    Members differ little, so their memory is twice as long as the agents'.
    """
    first, past = sums.shape[1], np.int64(0).item()  # a literal 0 would compile the callees twice
    for column in columns[GAINS_AT:]:
        if column >= 0:
            first, past = min(first, column), max(past, column + 1)
    if first < past:
        gains = totals(weighting, sums, first, past, sqrt(discount))
        noise = squares(weighting, sums, first, past, discount)
        for m in range(len(out)):
            k = columns[GAINS_AT + m] - first
            if k >= 0:
                out[m] = gains[k] / sqrt(noise[k] + _LEAST_NOISE**2)
