"""How good the forecasts of a backtest or a live store were, as DataFrames."""

import os
import warnings
from collections.abc import Collection
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ...config import InputError, Settings
from ...filters.evaluation import Investor
from . import forecasts, leads, scores
from .ranking import leaderboard
from .source import Source
from .spans import parse_bound, ranks

if TYPE_CHECKING:
    from ..backtesting.frames import Backtest

__all__ = ["Evaluation", "Investor"]

By = Literal["lead"] | None

_LONG_ONLY = Investor()


class Evaluation:
    """Tables of accuracy, calibration and significance.

    A table has a row for each stream, variable, horizon and name; with `pooled`, for each horizon
    and name. One `by="lead"` judges every version of each combiner, and not only the final ones.

    Args:
        results: What `backtest` returned, or the folder of a backtest or a daemon.
        streams: A pattern of the streams to judge.
        horizons: Those to judge.
        start: The first period to judge.
        end: The last.
        steps: How many periods ahead the forecasts really look, if their horizons do not say.
        settings: They give the token of a daemon that is running on the folder.
    """

    def __init__(
        self,
        results: "Backtest | str | os.PathLike[str]",
        *,
        streams: str | None = None,
        horizons: Collection[int] | None = None,
        start: str | int | None = None,
        end: str | int | None = None,
        steps: int | None = None,
        settings: Settings | None = None,
    ) -> None:
        if steps is not None and steps < 1:
            raise InputError(f"steps is {steps}; it must be at least 1")
        place = Path(results) if isinstance(results, str | os.PathLike) else results
        bounds = parse_bound("start", start), parse_bound("end", end)
        self._source = Source(place, streams, horizons, *bounds, settings)
        rows = self._source.whole("scores")
        nearest = rows.groupby("stream")["horizon"].transform("min").clip(upper=1)
        rows = self._source.chosen(rows.assign(steps=steps or rows["horizon"] - nearest + 1))
        rows = rows.assign(time=ranks(rows), squared_error=rows["error"] ** 2)
        # Sums must not depend on the order in which DuckDB's threads deliver rows.
        self._scores = rows.sort_values([*scores.SERIES, "name", "role", "time"], ignore_index=True)

    def leaderboard(self, baseline: str | None = None, by: By = None) -> pd.DataFrame:
        if by is not None:
            if baseline is not None:
                raise InputError("a leaderboard by lead takes no baseline")
            return leads.summary(*self._versions(by))
        return leaderboard(self._scores, baseline=baseline)

    def accuracy(self, pooled: bool = False, by: By = None) -> pd.DataFrame:
        """Mean scores, the MSFE and RMSE, and the share of signs that were forecast."""
        return scores.accuracy(*self._grouped(pooled, by))

    def compare(self, baseline: str, score: str = "crps", pooled: bool = False) -> pd.DataFrame:
        """Each name against the baseline on the tasks that they share, with tests."""
        if score not in scores.SCORES:
            raise InputError(f"score is {score!r}; it must be one of {', '.join(scores.SCORES)}")
        return scores.compare(*self._grouped(pooled), baseline, score)

    def cumulative(self, baseline: str, pooled: bool = False) -> pd.DataFrame:
        """For each period, the running sums of a name's scores less the baseline's."""
        return scores.cumulative(*self._grouped(pooled), baseline)

    def calibration(self, pooled: bool = False, by: By = None) -> pd.DataFrame:
        """The coverage of central intervals, and the Berkowitz test."""
        return scores.calibration(*self._grouped(pooled, by))

    def pit_histogram(self, bins: int = 10, pooled: bool = False, by: By = None) -> pd.DataFrame:
        if bins < 1:
            raise InputError(f"bins is {bins}; it must be at least 1")
        return scores.pit_histogram(*self._grouped(pooled, by), bins)

    def probabilities(self, above: float = -inf, below: float = inf) -> pd.DataFrame:
        """What each forecast gave to an outcome strictly between the two, open periods included."""
        if not above < below or (above, below) == (-inf, inf):
            raise InputError("an event needs above, below, or both with above the smaller")
        return forecasts.probabilities(self._forecasts(), above, below)

    def recessions(self) -> pd.DataFrame:
        """On streams of growth rates: the chances of a peak in growth, and of two negative periods.

        `probability` is the rule of Billio et al., which finds peaks in whatever it is given.
        """
        return forecasts.recessions(self._forecasts(), self._source.whole("vintages"))

    def positions(
        self, investor: Investor = _LONG_ONLY, risk_free: float | str = 0.0, percent: bool = False
    ) -> pd.DataFrame:
        """Each period's risky weight and wealth, on streams of log excess returns.

        `risk_free` is a log return for one period, or the name of a stream of them.
        """
        rates = self._rates(risk_free) if isinstance(risk_free, str) else risk_free
        return forecasts.positions(self._forecasts(), investor, rates, 0.01 if percent else 1.0)

    def portfolio(
        self,
        baseline: str = "passive:stocks",
        investor: Investor = _LONG_ONLY,
        risk_free: float | str = 0.0,
        percent: bool = False,
        per_year: float = 1,
    ) -> pd.DataFrame:
        """What the `positions` earned, over `per_year` periods."""
        if not 0 < per_year < inf:
            raise InputError(f"per_year is {per_year}; it must be above 0")
        held = self.positions(investor, risk_free, percent)
        return forecasts.portfolio(held, investor, baseline, per_year)

    def _versions(self, by: str) -> tuple[pd.DataFrame, str]:
        if by != "lead":
            raise InputError(f"by is {by!r}; it can only be 'lead'")
        rows = self._source.chosen(self._source.whole("version_scores"))
        if len(rows) and rows["lead_days"].isna().all():
            raise InputError("these forecasts have no leads, since their periods have no dates")
        if (rows["lead_days"] < 0).any():
            is_replayed = leads.replayed(rows, self._source.whole("vintages"))
            if count := is_replayed.sum():
                warnings.warn(
                    f"{count} versions are left out, since they were not made in real time: they "
                    "came with their outcomes, long after their periods, as a snapshot's past does",
                    stacklevel=3,
                )
            rows = rows[~is_replayed]
        rows = rows.assign(squared_error=rows["error"] ** 2)
        return leads.with_leads(rows.sort_values(["stream", "version"]))

    def _grouped(self, pooled: bool, by: By = None) -> tuple[pd.DataFrame, list[str]]:
        if by is not None:
            rows, lead = self._versions(by)
            return rows, [lead] if pooled else [*scores.SERIES, lead]
        if pooled:
            return self._scores.dropna(subset="variable"), ["horizon"]
        return self._scores, scores.SERIES

    def _forecasts(self) -> pd.DataFrame:
        return forecasts.final_forecasts(self._source, self._scores)

    def _rates(self, stream: str) -> "pd.Series[float]":
        rows = replace(self._source, streams=stream).whole("observations")
        if rows.empty or rows["period"].duplicated().any():
            raise InputError(f"risk_free is {stream!r}; name one observed stream of one variable")
        return rows.set_index("period")["value"]
