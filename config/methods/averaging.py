"""The settings of `bma` and `optimal_pool`."""

from pydantic import Field

from .base import Discount, LearningSettings, PaperSettings


class PoolSettings(PaperSettings, LearningSettings):
    """The pools learn, and never refit."""


class BmaSettings(PoolSettings):
    paper = {"discount": 1.0}

    discount: Discount = 0.95


class OptimalPoolSettings(PoolSettings):
    paper = {"prior_periods": 0.0}

    prior_periods: float = Field(default=4.0, ge=0, le=1e6)
