"""The settings of the agents for mixed frequencies."""

from pydantic import Field

from .base import Discount, PredictorSettings, RefitSettings


class NowcastSettings(PredictorSettings, RefitSettings):
    window: int = Field(default=160, ge=12, le=5_000)
    refit_every: int = Field(default=6, ge=0)  # months, if there is a grid of them
    min_diversity: float = Field(default=0.0, ge=0, le=1)
    drift: float = Field(default=0.05, ge=0, le=0.1)  # the sd of the level's step, over the noise's
    variance_discount: Discount = 0.97


class DfmSettings(NowcastSettings):
    factors: int = Field(default=2, ge=1, le=10)
    lags: int = Field(default=3, ge=1, le=12)  # of the factors' VAR
    iterations: int = Field(default=2, ge=1, le=1_000)  # of EM, at most, in a warm-started refit
    least_noise: float = Field(default=0.5, ge=0, le=1)  # as a share of an indicator's variance
