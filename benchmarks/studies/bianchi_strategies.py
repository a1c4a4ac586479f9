"""The strategies that Bianchi and McAlinn compare. Periods are counted by their row in the data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from learning import states

from densecast.filters import Case, Density, Reading, make_agent, make_combiner
from densecast.filters.combiners.panels import PanelTable, Place

Forecasts = dict[int, Density]  # by the period forecast
Groups = Mapping[str, Sequence[str]]
Options = Mapping[str, Mapping[str, Any]]  # each method's settings, where they are not its defaults

_PAPERS_OWN = {"priors": "paper"}
PAPER: Options = {
    "dlm": _PAPERS_OWN | {"window": 600},
    "lasso": {"lags": 0, "window": 600, "variance_discount": 1},
    "pca": {"lags": 0, "window": 600, "state_discount": 0.95, "variance_discount": 0.99},
    "bma": _PAPERS_OWN,
    "bps": _PAPERS_OWN,
}
DEFAULTS: Options = {}
COMBINERS = {"Equal weights": "equal_pool", "BMA": "bma", "Synthesis": "bps"}


class Exercise(NamedTuple):
    target: pd.Series
    predictors: pd.DataFrame  # with the same rows
    first_origin: int  # of the forecasts that the combiners learn from
    scored: range
    options: Options
    horizon: int = 1

    def agent(self, method: str, columns: Iterable[str] = (), **more: Any) -> Forecasts:
        agent = make_agent(method, **{**self.options.get(method, {}), **more})
        rows = self.predictors[list(columns)]
        readings = {
            t: Reading(
                y, predictors={n: x for n, x in zip(rows, row, strict=True) if np.isfinite(x)}
            )
            for t, (y, row) in enumerate(zip(self.target, rows.to_numpy().tolist(), strict=True))
            if t + self.horizon < len(rows)
        }
        return {
            t + self.horizon: agent.predict(state, self.horizon, np.random.default_rng(t))
            for t, state in states(agent, readings)
            if t >= self.first_origin
        }

    def decouple(self, groups: Groups) -> dict[str, Forecasts]:
        return {name: self.agent("dlm", columns) for name, columns in groups.items()}

    def recouple(
        self, said: Mapping[str, Forecasts], method: str = "bps", delay: int | None = None
    ) -> Forecasts:
        """Each forecast knows the outcomes up to `delay` periods before its own.

        That is the horizon, unless it is to look ahead.
        """
        combiner = make_combiner(method, **self.options.get(method, {}))
        delay = self.horizon if delay is None else delay
        cases = {}
        for t in next(iter(said.values())):
            panel = PanelTable.of({name: own[t] for name, own in said.items()})
            panel.place = Place(t, t - delay, season=0, is_alone=True)
            cases[t] = Case(panel, float(self.target.iloc[t]))
        return {
            t + delay: combiner.predict(
                state, cases[t + delay].panel, np.random.default_rng(t)
            ).density
            for t, state in states(combiner, cases)
            if t + delay in self.scored
        }

    def rivals(self) -> dict[str, Forecasts]:
        """The regressions on all predictors at once."""
        late = self._replace(first_origin=self.scored[0] - self.horizon)
        lasso = late.agent("lasso", self.predictors, steps=[self.horizon])
        return {"LASSO": lasso, "PCA": late.agent("pca", self.predictors)}

    def strategies(self, groups: Groups) -> dict[str, Forecasts]:
        said = self.decouple(groups)
        combined = {name: self.recouple(said, method) for name, method in COMBINERS.items()}
        return said | self.rivals() | combined

    def judge(self, forecasts: Forecasts) -> tuple[float, float]:
        """The RMSE and the total log score."""
        pairs = [(forecasts[t], self.target.iloc[t]) for t in self.scored]
        rmse = np.sqrt(np.mean([(y - each.mean) ** 2 for each, y in pairs]))
        return float(rmse), float(sum(each.log_density(y) for each, y in pairs))


def dated(
    target: pd.Series, predictors: pd.DataFrame, dates: Sequence[str], options: Options
) -> Exercise:
    """`dates` are the first month, the first origin, the first month scored, and the last."""
    first, origin, scored, last = dates
    target = target[first:last]
    row = target.index.get_loc
    periods = range(row(scored), len(target))
    return Exercise(target, predictors[first:last], row(origin), periods, options)
