"""An investor with power utility, who splits wealth between a risky asset and a safe one.

    wealth[t] = exp(risk_free[t]) (1 + weight[t] (exp(excess[t]) - 1)) - cost |change in weight|

Returns are logs, and `wealth` is what one unit becomes in one period.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads each part when it is first used
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ..arrays import Floats
from ..densities.base import Density, floats
from .accuracy import paired

_LEVELS = (np.arange(1_000) + 0.5) / 1_000
_LARGEST_RETURN = 20.0


@dataclass(frozen=True)
class Investor:
    """An investor with power utility, who is long-only by default.

    Args:
        risk_aversion: The coefficient of relative risk aversion.
        min_weight: The least share of wealth in the risky asset. Below 0 allows short sales.
        max_weight: The greatest share. Above 1 allows borrowing.
        cost: What is paid on each unit of wealth that moves between the assets.
    """

    risk_aversion: float = 5.0
    min_weight: float = 0.0
    max_weight: float = 1.0
    cost: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.risk_aversion < np.inf:
            raise ValueError(f"risk_aversion is {self.risk_aversion}; it must be above 0")
        if not -np.inf < self.min_weight <= self.max_weight < np.inf:
            ends = f"{self.min_weight} and {self.max_weight}"
            raise ValueError(f"min_weight and max_weight are {ends}; give finite ones, in order")
        if not 0 <= self.cost < 1:
            raise ValueError(f"cost is {self.cost}; it must be at least 0 and below 1")

    def weight(self, excess: Density, unit: float = 1.0) -> float:
        """Return the risky share with the best expected utility, given a forecast `excess` return.

        `unit` is 0.01 for returns in percent. The forecast counts as 1,000 equally likely
        quantiles, since under unbounded tails any short or borrowed position has an expected
        utility of minus infinity.
        """
        gains = np.expm1((unit * excess.quantile(_LEVELS)).clip(-_LARGEST_RETURN, _LARGEST_RETURN))
        if not gains.any():
            return float(np.clip(0, self.min_weight, self.max_weight))

        def slope(weight: float) -> float:  # of expected utility, up to a positive factor
            marginal = -self.risk_aversion * np.log(np.maximum(1 + weight * gains, 1e-300))
            return float(gains @ np.exp(marginal - marginal.max()))

        if slope(self.min_weight) <= 0:
            return self.min_weight
        if slope(self.max_weight) >= 0:
            return self.max_weight
        return float(scipy.optimize.brentq(slope, self.min_weight, self.max_weight, maxiter=1_000))

    def wealth(self, weights: ArrayLike, excess: ArrayLike, risk_free: ArrayLike = 0.0) -> Floats:
        """Return what one unit of wealth becomes in each period.

        `weights` are the risky shares, and `excess` and `risk_free` are log returns. The first
        position is free of cost, and ruin leaves 0.
        """
        weights, excess = paired(weights, excess)
        traded = np.abs(np.diff(weights, prepend=weights[:1]))
        gross = np.exp(floats(risk_free)) * (1 + weights * np.expm1(excess))
        return np.maximum(gross - self.cost * traded, 0)

    def certainty_equivalent(self, wealth: ArrayLike) -> float:
        """Return the sure log return per period that has the mean utility of `wealth`."""
        with np.errstate(divide="ignore"):
            logs, power = np.log(floats(wealth)), 1 - self.risk_aversion
        if not len(logs):
            return np.nan
        if not power or logs.min() == logs.max():
            return float(logs.mean())
        return float(logsumexp(power * logs, b=1 / len(logs)) / power)

    def fee(self, wealth: ArrayLike, baseline: ArrayLike) -> float:
        """Return the log return per period that it would pay for `wealth` over `baseline`."""
        wealth, baseline = paired(wealth, baseline)
        return self.certainty_equivalent(wealth) - self.certainty_equivalent(baseline)


def sharpe_ratio(wealth: ArrayLike, risk_free: ArrayLike = 0.0) -> float:
    """Return one period's Sharpe ratio, from `Investor.wealth` and the log `risk_free` rate."""
    excess = floats(wealth) - np.exp(floats(risk_free))
    spread = excess.std(ddof=1) if len(excess) > 1 else 0.0
    return float(excess.mean() / spread) if spread > 1e-12 else np.nan
