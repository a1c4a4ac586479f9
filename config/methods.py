"""The settings of each combiner and built-in agent."""

from typing import Annotated, Literal

from pydantic import Field

from .densities import Positive, Strict

Discount = Annotated[float, Field(ge=0.5, le=1)]


class MethodSettings(Strict):
    """The settings of a method that has none, and the base of all the others."""


class LearningSettings(MethodSettings):
    """What the engine needs to know of a method that filters and refits."""

    window: int = Field(120, ge=1, le=5_000)
    refit_every: int = Field(12, ge=0)
    min_diversity: float = Field(0.05, ge=0, le=1)


class BpsSettings(LearningSettings):
    priors: Literal["scaled", "paper"] = "scaled"
    state_discount: Discount = 0.99
    variance_discount: Discount = 0.98
    weight_variance: Positive = 0.05
    intercept_variance: Positive = 0.1
    level_variance: Positive = 0.02
    residual_variance: Positive = 1.0
    prior_df: float = Field(10.0, ge=1, le=1e6)
    max_regressors: int = Field(10, ge=1, le=50)
    particles: int = Field(1_000, ge=32, le=1_000_000)
    sweeps: int = Field(24, ge=2, le=100_000)


PAPER_BPS = {
    "state_discount": 0.95,
    "variance_discount": 0.99,
    "weight_variance": 1.0,
    "intercept_variance": 1.0,
    "residual_variance": 0.01,
    "prior_df": 10.0,
}
"""What `priors = "paper"` makes the defaults: Bianchi and McAlinn's, in the data's own units."""


class RandomWalkSettings(MethodSettings):
    variance_discount: Discount = 0.97


class DlmSettings(MethodSettings):
    lags: int = Field(2, ge=1, le=60)
    state_discount: Discount = 0.99
    variance_discount: Discount = 0.97
