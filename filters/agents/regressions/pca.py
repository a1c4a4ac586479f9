"""A discount regression on the predictors' first principal components."""

import numpy as np
import scipy  # which loads each part when it is first used
from numpy.random import Generator

from ....config.methods.agents import PcaSettings
from ...arrays import Floats
from ...densities import Density
from ...methods import Info
from ..protocol import Agent, Edge, Reading
from ..window import Window, record
from .design import Design, design
from .direct import SPARE_LAGS, explain, fall_back, regress, unready

_MOST_COMPONENTS = 8


class Pca(Agent[Window]):
    """The agent `pca`. BIC chooses the number of components, unless the settings give it."""

    settings: PcaSettings = PcaSettings()

    def start(self) -> Window:
        return Window()

    def update(self, state: Window, datum: Reading, rng: Generator) -> tuple[Window, Info]:
        state = record(state, datum, self.settings.window)
        return state, Info(remark=explain(state))

    def predict(self, state: Window, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        settings = self.settings
        if unready(state, steps):
            return fall_back(state, steps, settings)
        table = design(state, steps, settings.lags, edge, SPARE_LAGS)
        factors = components(table.others, settings.components or _MOST_COMPONENTS)
        if settings.components is None:
            factors = factors[:, : _count(table, factors)]
        discounts = settings.state_discount, settings.variance_discount
        return regress(table, factors, *discounts, are_axes=True)


def components(x: Floats, most: int) -> Floats:
    """Return at most `most` principal components of x, largest first, each with variance 1."""
    x, size = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-6), x.shape[1]
    variances, axes = scipy.linalg.eigh(
        x.T @ x / len(x), subset_by_index=(max(size - most, 0), size - 1)
    )
    kept = np.flatnonzero(variances > 1e-6)[::-1]
    return x @ axes[:, kept] / np.sqrt(variances[kept])


def _count(table: Design, factors: Floats) -> int:
    """Return the number of components, at least 1, whose regression has the least BIC."""
    rows, own = table.trusted.sum() / table.steps, table.own.shape[1]
    most = min(factors.shape[1], int(rows / 5))
    if most < 2 or own + most >= len(table.y):
        return 1
    x = np.hstack([table.own, factors[:, :most]])[:-1]
    triangle = np.linalg.qr(np.column_stack([x, table.y]) * np.sqrt(table.trusted)[:, None]).R
    squares = np.cumsum(triangle[:own:-1, -1] ** 2)[::-1]  # left by 1, 2, ... components
    return 1 + int(np.argmin(rows * np.log(squares + 1e-9) + np.log(rows) * np.arange(most)))
