"""A combiner's WIS over its best rival's, with an interval, and its coverage."""

import numpy as np
import pandas as pd

from .fields import Field
from .rivals import Floats, best_in_hindsight, rivals, wis
from .tasks import MEDIAN, Q05, Q95, Tasks

_RESAMPLES = 2_000


def verdicts(tasks: Tasks, field: Field, combiners: list[str]) -> list[dict[str, object]]:
    """A task that a combiner did not answer makes its figures NaN."""
    table, others = tasks.table, rivals(tasks)
    outcomes, judged = table[field.outcome].to_numpy(), table.is_judged.to_numpy()
    plain = pd.Series(np.where(judged, wis(others["mean"], outcomes), np.nan))
    usual = plain.groupby(table.stream).transform("mean").fillna(1).to_numpy()
    scales = np.ones(len(table)) if field.is_one_unit else 1 / usual
    rounds = pd.factorize(table.issued_at[judged])[0]

    def losses(quantiles: Floats) -> Floats:
        """For each round."""
        return np.bincount(rounds, (scales * wis(quantiles, outcomes))[judged])

    def absolute_error(quantiles: Floats) -> float:
        return (scales * np.abs(quantiles[:, MEDIAN] - outcomes))[judged].sum()

    best = min(others, key=lambda name: losses(others[name]).sum())
    theirs, rows = losses(others[best]), []
    limit = losses(best_in_hindsight(tasks, outcomes, scales)).sum() / theirs.sum()
    for name in combiners:
        ours = losses(quantiles := tasks.issued[name])
        inside = (quantiles[:, Q05] <= outcomes) & (outcomes <= quantiles[:, Q95])
        low, high = interval(ours, theirs, field.block)
        rows.append(
            {"combiner": name, "tasks": int(judged.sum()), "best rival": best}
            | {"ratio": ours.sum() / theirs.sum(), "low": low, "high": high, "hindsight": limit}
            | {"coverage": inside[judged].mean()}
            | {f"over {rival}": ours.sum() / losses(each).sum() for rival, each in others.items()}
            | {"MAE over mean": absolute_error(quantiles) / absolute_error(others["mean"])}
        )
    return rows


def interval(ours: Floats, theirs: Floats, block: int) -> Floats:
    """The central 90% of the ratio of sums, when blocks of rounds are drawn round a circle."""
    starts = np.random.default_rng(0).integers(len(ours), size=(_RESAMPLES, -(-len(ours) // block)))
    drawn = ((starts[:, :, None] + np.arange(block)) % len(ours)).reshape(_RESAMPLES, -1)
    return np.quantile(ours[drawn].sum(axis=1) / theirs[drawn].sum(axis=1), [0.05, 0.95])
