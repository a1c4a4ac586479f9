"""The public `Evaluation` class, whose methods each return one table as a DataFrame."""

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
from .source import ResultSource
from .spans import parse_bound, ranks

if TYPE_CHECKING:
    from ..backtesting.frames import Backtest

__all__ = ["Evaluation", "Investor"]

By = Literal["lead"] | None

_LONG_ONLY = Investor()


class Evaluation:
    """Tables of accuracy, calibration and significance, as DataFrames.

    Unless it says otherwise, a table has a row for each stream, variable, horizon and name (an
    agent or a combiner). Scores are read once, so make a new `Evaluation` to see a daemon's newer
    ones.

    Args:
        results: What `backtest` returned, or the folder of a backtest or a daemon.
        streams: A pattern of the streams to judge, such as `us/*`.
        horizons: The horizons to judge.
        start: The first period to judge. It may be coarser than the stream's.
        end: The last period to judge.
        steps: How many periods ahead the forecasts really look, if their horizons do not say.
        settings: Settings with the token of a daemon that is running on the folder.

    >>> from densecast import backtest
    >>> said = pd.DataFrame({"agent": ["a", "b"], "period": "2026Q3", "mean": [0.6, 0.2], "sd": 1})
    >>> seen = pd.DataFrame({"period": ["2026Q3"], "value": 0.5})
    >>> result = backtest(said, seen, single_stream="gdp", combiners=["equal_pool"])
    >>> Evaluation(result).accuracy().set_index("name")["rmse"].round(2).to_dict()
    {'a': 0.1, 'b': 0.3, 'equal_pool': 0.1}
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
        self._source = ResultSource(place, streams, horizons, *bounds, settings)
        rows = self._source.all_rows("scores")
        nearest = rows.groupby("stream")["horizon"].transform("min").clip(upper=1)
        rows = self._source.chosen(rows.assign(steps=steps or rows["horizon"] - nearest + 1))
        rows = rows.assign(time=ranks(rows), squared_error=rows["error"] ** 2)
        # Sums must not depend on the order in which DuckDB's threads deliver rows.
        self._scores = rows.sort_values([*scores.SERIES, "name", "role", "time"], ignore_index=True)

    def leaderboard(self, baseline: str | None = None, by: By = None) -> pd.DataFrame:
        """Rank the names over all the streams and horizons, with a row for each, best first.

        Args:
            baseline: The name, or `role:name`, whose relative scores are 1. The default is the
                average agent.
            by: "lead" ranks every version of each combiner, separately for each lead.
        """
        if by is not None:
            if baseline is not None:
                raise InputError("a leaderboard by lead takes no baseline")
            return leads.summary(*self._versions(by))
        return leaderboard(self._scores, baseline=baseline)

    def accuracy(self, pooled: bool = False, by: By = None) -> pd.DataFrame:
        """Return the mean scores, the MSFE and RMSE, and the share of signs forecast correctly.

        Args:
            pooled: Whether to join all the streams and variables at each horizon, in their own
                units.
            by: "lead" judges every version of each combiner, with a row for each lead.
        """
        return scores.accuracy(*self._grouped(pooled, by))

    def compare(self, baseline: str, score: str = "crps", pooled: bool = False) -> pd.DataFrame:
        """Compare each name with a baseline on the forecasts that they share.

        Args:
            baseline: A name, or `role:name` if two roles share it.
            score: `crps`, `wis`, `log_score` or `squared_error`.
            pooled: Whether to join all the streams and variables at each horizon.

        Returns:
            The two mean scores, their `difference` and `ratio`, and the Diebold-Mariano test (`dm`,
            `dm_p`). Unpooled squared errors also get the Clark-West test (`cw`, `cw_p`).
        """
        if score not in scores.SCORES:
            raise InputError(f"score is {score!r}; it must be one of {', '.join(scores.SCORES)}")
        return scores.compare(*self._grouped(pooled), baseline, score)

    def cumulative(self, baseline: str, pooled: bool = False) -> pd.DataFrame:
        """Return the running sums of each name's scores less the baseline's, period by period.

        Args:
            baseline: A name, or `role:name` if two roles share it.
            pooled: Whether to join all the streams and variables at each horizon.
        """
        return scores.cumulative(*self._grouped(pooled), baseline)

    def calibration(self, pooled: bool = False, by: By = None) -> pd.DataFrame:
        """Return the mean PIT, the coverage of central intervals, and the Berkowitz test.

        Args:
            pooled: Whether to join the streams and variables, which leaves out the test.
            by: "lead" judges every version of each combiner, with a row for each lead.
        """
        return scores.calibration(*self._grouped(pooled, by))

    def pit_histogram(self, bins: int = 10, pooled: bool = False, by: By = None) -> pd.DataFrame:
        """Return the share of PITs in each of some equal bins, as `bin_1` and so on.

        Args:
            bins: The number of bins.
            pooled: Whether to join all the streams and variables at each horizon.
            by: "lead" judges every version of each combiner, with a row for each lead.
        """
        if bins < 1:
            raise InputError(f"bins is {bins}; it must be at least 1")
        return scores.pit_histogram(*self._grouped(pooled, by), bins)

    def probabilities(self, above: float = -inf, below: float = inf) -> pd.DataFrame:
        """Return each forecast's probability of an event, open periods included.

        Args:
            above: The outcome must be strictly above this.
            below: The outcome must be strictly below this. Give either bound, or both.

        Returns:
            A row for each period and name: the `probability`, whether it `happened`, and `brier`.
        """
        if not above < below or (above, below) == (-inf, inf):
            raise InputError("an event needs above, below, or both with above the smaller")
        return forecasts.probabilities(self._forecasts(), above, below)

    def recessions(self) -> pd.DataFrame:
        """Return each forecast's probability of a peak in growth, and of two negative periods.

        The streams must be growth rates. `probability` follows Billio et al. (2012), whose rule
        finds peaks in whatever it is given, and `two_negative` is about this period and the last.
        """
        return forecasts.recessions(self._forecasts(), self._source.all_rows("vintages"))

    def positions(
        self, investor: Investor = _LONG_ONLY, risk_free: float | str = 0.0, percent: bool = False
    ) -> pd.DataFrame:
        """Return an investor's risky `weight` and `wealth` in each period, under each name.

        Args:
            investor: The preferences and costs. The streams must be log excess returns.
            risk_free: A log return for one period, or the name of a stream of them.
            percent: Whether the returns are in percent. The results are always fractions.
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
        """Return what each name's `positions` earned.

        Args:
            baseline: A name, or `passive:` and one of `bonds`, `mixed` and `stocks`.
            investor: The preferences and costs.
            risk_free: A log return for one period, or the name of a stream of them.
            percent: Whether the returns are in percent. The results are always fractions.
            per_year: The periods in a year, to annualise the results.

        Returns:
            The mean `weight`, `mean_return`, `sd`, `sharpe`, `certainty_equivalent`, and the `fee`
            that the investor would pay to switch from the baseline.
        """
        if not 0 < per_year < inf:
            raise InputError(f"per_year is {per_year}; it must be above 0")
        held = self.positions(investor, risk_free, percent)
        return forecasts.portfolio(held, investor, baseline, per_year)

    def _versions(self, by: str) -> tuple[pd.DataFrame, str]:
        """Return the scores of every real-time version, and the name of their column of leads."""
        if by != "lead":
            raise InputError(f"by is {by!r}; it can only be 'lead'")
        rows = self._source.chosen(self._source.all_rows("version_scores"))
        if len(rows) and rows["lead_days"].isna().all():
            raise InputError("these forecasts have no leads, since their periods have no dates")
        if (rows["lead_days"] < 0).any():
            is_replayed = leads.replayed(rows, self._source.all_rows("vintages"))
            if count := is_replayed.sum():
                warnings.warn(
                    f"{count} versions are left out, since they were not made in real time: they "
                    "came with their outcomes, as a snapshot's past does",
                    stacklevel=3,
                )
            rows = rows[~is_replayed]
        rows = rows.assign(squared_error=rows["error"] ** 2)
        return leads.with_leads(rows.sort_values(["stream", "version"]))

    def _grouped(self, pooled: bool, by: By = None) -> tuple[pd.DataFrame, list[str]]:
        """Return the rows of scores for a table, and the columns by which to group them."""
        if by is not None:
            rows, lead = self._versions(by)
            return rows, [lead] if pooled else [*scores.SERIES, lead]
        if pooled:
            return self._scores.dropna(subset="variable"), ["horizon"]
        return self._scores, scores.SERIES

    def _forecasts(self) -> pd.DataFrame:
        return forecasts.final_forecasts(self._source, self._scores)

    def _rates(self, stream: str) -> "pd.Series[float]":
        rows = replace(self._source, streams=stream).all_rows("observations")
        if rows.empty or rows["period"].duplicated().any():
            raise InputError(f"risk_free is {stream!r}; name one observed stream of one variable")
        return rows.set_index("period")["value"]
