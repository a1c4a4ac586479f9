"""A regression whose coefficients and variance drift: the group model of Bianchi and McAlinn.

y[t + steps] = theta[t] . (1, y's latest values, the predictors as known at t) + noise
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads each part when it is first used
from numpy.random import Generator

from ....config.methods.agents import DlmSettings
from ...arrays import Floats, Ints
from ...densities import Density
from ...methods import Info
from ..protocol import Edge, Forecast, Reading, Recorder
from ..window import Window, extend, record
from .design import Design, design, designs
from .direct import explain, fall_back, regress, unready
from .discount import faded, fit, paper_variance
from .standard import select, too_large

_PAPER_DF = 10.0
_PAPER_VARIANCE = 100.0  # of a coefficient: 1, over the noise's prior variance of 0.01


class State(NamedTuple):
    window: Window = Window()
    clusters: Ints = np.zeros(0, np.int64)  # (columns,): from 1, or 0 for none


class Dlm(Recorder[State]):
    """The agent `dlm`. With the setting `cluster`, it uses only one cluster of the predictors."""

    settings: DlmSettings = DlmSettings()

    def start(self) -> State:
        return State()

    def take_in(self, state: State, run: Sequence[Reading]) -> tuple[State, Info]:
        for datum in run:
            state = self._record(state, datum)
        settings, mine = self.settings, self._mine(state)
        remark = (settings.priors == "paper" and too_large(mine)) or explain(mine)
        if not remark and settings.cluster and len(mine.names) == 1:
            remark = "uses no predictor, since its cluster has none yet"
        return state, Info(remark=remark)

    def _record(self, state: State, datum: Reading) -> State:
        settings, window = self.settings, record(state.window, datum, self.settings.window)
        clusters = state.clusters
        if settings.cluster:
            before = dict(zip(state.window.names.tolist(), clusters.tolist(), strict=True))
            clusters = np.array([before.get(name, 0) for name in window.names.tolist()])
            after = min(settings.cluster_after, settings.window)
            clusters = _assign_clusters(window, clusters, settings.cluster[1], after)
        return State(window, clusters)

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        settings, window = self.settings, self._mine(state)
        if unready(window, steps):
            return fall_back(window, steps, settings)
        if settings.priors == "paper" and not too_large(extend(window, edge)):
            return self._as_in_paper(design(window, steps, settings.lags, edge, raw=True))
        return self._regress(design(window, steps, settings.lags, edge))

    def predict_horizons(
        self, state: State, steps: Sequence[int], rngs: Sequence[Generator], edge: Edge
    ) -> list[Forecast]:
        window = self._mine(state)
        is_usual = type(self).predict is Dlm.predict and self.settings.priors != "paper"
        if not is_usual or any(unready(window, each) for each in steps):
            return super().predict_horizons(state, steps, rngs, edge)
        tables = designs(window, steps, self.settings.lags, edge)
        return [Forecast(self._regress(table)) for table in tables]

    def _regress(self, table: Design) -> Density:
        settings = self.settings
        return regress(table, table.others, settings.state_discount, settings.variance_discount)

    def _mine(self, state: State) -> Window:
        """Return the window, with only the predictors of this agent's cluster if it has one."""
        if self.settings.cluster is None:
            return state.window
        members = np.flatnonzero(state.clusters == self.settings.cluster[0])
        window, parts = select(state.window, np.append(0, members)), state.window.subperiods
        return window._replace(subperiods=parts.among(window.names))

    def _as_in_paper(self, table: Design) -> Density:
        delta, beta = self.settings.state_discount, self.settings.variance_discount
        x = np.hstack([table.own, table.others])
        prior = faded(np.full(x.shape[1], _PAPER_VARIANCE), delta, len(table.y))
        found = fit(x[:-1], table.y[:, None], table.trusted, prior, delta, table.steps)
        variance, count = paper_variance(found.errors, beta, _PAPER_DF)
        doubt = x[-1] @ found.covariance @ x[-1]
        noise = variance.item(), variance.item(), beta * count
        return table.restore(x[-1] @ found.mean[:, 0], doubt, noise)


def _assign_clusters(window: Window, labels: Ints, count: int, after: int) -> Ints:
    """Return each column's cluster, from 1, or 0 for the variables and for new predictors.

    Predictors are grouped by the correlation of their changes, and none ever changes its cluster.

    Ward's method makes the clusters once some predictor has `after` values, from all that have
    half as many. A later one fills an empty cluster, or joins the one that it is most like.
    """
    seen = window.known.sum(axis=0) * (np.ptp(window.values, axis=0) > 0)
    seen[: window.variables] = 0
    waiting = np.flatnonzero((labels == 0) & (2 * seen >= after))
    if not len(waiting) or (not labels.any() and seen.max() < after):
        return labels
    labels, likeness = labels.copy(), _likeness(window)
    if not labels.any() and len(waiting) > count:
        distances = scipy.spatial.distance.squareform(
            np.sqrt(1 - likeness[np.ix_(waiting, waiting)]), checks=False
        )
        tree = scipy.cluster.hierarchy.ward(distances)
        labels[waiting] = 1 + scipy.cluster.hierarchy.cut_tree(tree, n_clusters=[count])[:, 0]
        return labels
    for column in waiting:
        sizes = np.bincount(labels, minlength=count + 1)[1:]
        sums = np.bincount(labels, likeness[column], count + 1)[1:]
        labels[column] = 1 + np.argmax(np.where(sizes > 0, sums / np.maximum(sizes, 1), np.inf))
    return labels


def _likeness(window: Window) -> Floats:
    """Return the absolute rank correlations of the changes, which ignore outliers and units."""
    both = window.known[1:] & window.known[:-1]
    changes = np.where(both, np.diff(window.values, axis=0), np.nan)
    ranks = scipy.stats.rankdata(changes, axis=0, nan_policy="omit") - (both.sum(axis=0) + 1) / 2
    ranks = np.nan_to_num(ranks)
    squares = (ranks**2).T @ both  # over the periods that each pair shares
    return np.minimum(np.abs(ranks.T @ ranks) / np.sqrt(np.maximum(squares * squares.T, 1)), 1)
