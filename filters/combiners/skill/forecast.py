"""A blend's forecasts for many panels, in one compiled call.

forecast = stretch(sum over members m of share[m] form[m](agents' quantiles, weights[m]))
"""

from math import inf, log

import numpy as np

from ...arrays import Floats, Ints, kernel
from . import calibration, forms, rules
from .recipe import MEAN, MODEL, POOL, STACKED, TRIMMED, Recipe
from .standard_panel import (
    N_LEVELS,
    N_SCORED,
    SCORED,
    Flags,
    PanelUnits,
    clip,
    standard,
    standardise,
    units_of,
)

_ROUNDING = 1e-13  # as a share of the centre, which the way back from standard units adds
_FLOOR = 0.1  # of an equal weight: any fresh forecast's claim on what the stale ones lose

MEMO_HEAD = len(PanelUnits._fields) + 1
"""A memo holds the units, and the stretch of the 90% interval. Then come the scored quantiles, in
standard units, of the blend before its stretch and of each member that took part."""


@kernel
def forecast(
    recipe: Recipe,
    raw: Floats,
    starts: Ints,
    centres: Floats,
    misses: Floats,
    miss_starts: Ints,
    scores: Floats,
    freshness: Floats,
    standings: Floats,
    has_model: Flags,
    model_quantiles: Floats,
    model_weights: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """Blend each task's panel.

    The tasks' agents lie end to end in `raw`, (rows, levels), in the scores, (rows, members), and
    in `freshness`. Task n has the rows from `starts[n]` up to `starts[n + 1]`, and its track's
    misses lie likewise. `standings` has a row of `Digest.standings` for each task. The model's
    forecasts are as `regression.predict_many` gives them, for the tasks that `has_model`.

    Returns the quantiles (tasks, levels), the agents' weights (rows, 3), the memos and the members'
    shares (a row for each task), and how many members took part in each task.
    """
    tasks, pools = len(centres), len(recipe) - (recipe[-1]["form"] == MODEL)
    quantiles, weights = np.empty((tasks, N_LEVELS)), np.zeros((len(raw), 3))
    memos = np.zeros((tasks, MEMO_HEAD + N_SCORED * (1 + len(recipe))))
    all_shares, sizes = np.zeros((tasks, len(recipe))), np.empty(tasks, np.int64)
    model_task = model_row = 0
    for task in range(tasks):
        first, past = starts[task], starts[task + 1]
        own_misses = misses[miss_starts[task] : miss_starts[task + 1]]
        units = units_of(raw[first:past], centres[task], own_misses)
        table, usable = standardise(raw[first:past], units)
        size = pools + has_model[task]
        shares = np.empty(size)
        for m in range(size):
            shares[m] = log(recipe[m]["prior"]) + standings[task, m]
        shares = rules.softmax(shares)

        rows = np.empty((size, N_LEVELS))
        overall, fresh = weights[first:past], freshness[first:past]
        _run_members(recipe, table, usable, scores[first:past], fresh, shares, rows, overall)
        if has_model[task]:
            coefficients = model_weights[model_row : model_row + len(table)]
            _add_model(model_quantiles[model_task], coefficients, units, shares, rows, overall)
            model_task += 1
            model_row += len(table)

        blend = forms.mean(rows, shares)
        stretches = calibration.by_level(standings[task, len(recipe) :])
        # Counts have mass at exactly 0, which the way to standard units and back would blur.
        rounding = _ROUNDING * abs(units.centre)
        stretched = calibration.stretched(blend, stretches)
        for i in range(N_LEVELS):
            quantile = units.centre + units.scale * stretched[i]
            quantiles[task, i] = 0.0 if abs(quantile) < rounding else quantile
        _write_memo(units, stretches[SCORED[0]], blend, rows, memos[task])
        for m in range(size):
            all_shares[task, m] = shares[m]
        sizes[task] = size
    return quantiles, weights, memos, all_shares, sizes


@kernel
def _run_members(
    recipe: Recipe,
    table: Floats,
    usable: Flags,
    by_member: Floats,
    freshness: Floats,
    shares: Floats,
    rows: Floats,
    overall: Floats,
) -> None:
    """Put each member's quantiles in `rows`, and add its share of its weights to `overall`."""
    order, pieces = np.empty(0, np.uint32), np.empty((0, 4))
    scores = np.empty(len(table))
    for m in range(len(shares)):
        member = recipe[m]
        if member["form"] == MODEL:
            continue
        for j in range(len(table)):
            scores[j] = by_member[j, m] if usable[j] else -inf
        weights = rules.project(scores) if member["rule"] == STACKED else rules.softmax(scores)
        _fade(weights, freshness, usable)
        if member["form"] != MEAN and not len(order):
            order = forms.rising(table)
        if member["form"] == POOL:
            if not len(pieces):
                pieces = forms.pieces(table, order)
            row = forms.pool(pieces, order, weights)
        elif member["form"] == TRIMMED:
            row, weights = forms.trimmed(table, order, weights, member["trim"])
        else:
            row = forms.mean(table, weights)
        for i in range(N_LEVELS):
            rows[m, i] = row[i]
        for j in range(len(table)):
            for k in range(3):
                overall[j, k] += shares[m] * weights[j]


@kernel
def _fade(weights: Floats, freshness: Floats, usable: Flags) -> None:
    """Pass the weight that stale forecasts lose to the fresh ones, even if those had none."""
    lost = total = 0.0
    for j in range(len(weights)):
        lost += weights[j] * (1 - freshness[j])
        total += (weights[j] + _FLOOR / len(weights)) * freshness[j] * usable[j]
    for j in range(len(weights) if lost else 0):
        claim = (weights[j] + _FLOOR / len(weights)) * freshness[j] * usable[j]
        weights[j] = weights[j] * freshness[j] + lost * claim / total


@kernel
def _add_model(
    quantiles: Floats,
    coefficients: Floats,
    units: PanelUnits,
    shares: Floats,
    rows: Floats,
    overall: Floats,
) -> None:
    """Put the model's quantiles in the last of `rows`, and add its weights to `overall`.

    Its coefficients, with their intervals, count as shares of the positive ones' sum.
    """
    for i in range(N_LEVELS):
        rows[-1, i] = standard(quantiles[i], units)
    total = 0.0
    for j in range(len(overall)):
        total += clip(coefficients[j, 0], 1e-12, inf)
    for j in range(len(overall)):
        for k in range(3):
            part = clip(coefficients[j, k], 1e-12, inf) / total
            overall[j, k] += shares[-1] * clip(part, 0.0, 1.0)


@kernel
def _write_memo(
    units: PanelUnits, stretch: float, blend: Floats, rows: Floats, memo: Floats
) -> None:
    memo[0], memo[1], memo[2] = units
    memo[3] = stretch
    for k in range(N_SCORED):
        memo[MEMO_HEAD + k] = blend[SCORED[k]]
        for m in range(len(rows)):
            memo[MEMO_HEAD + N_SCORED * (1 + m) + k] = rows[m, SCORED[k]]
