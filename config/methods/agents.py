"""The settings of the built-in agents."""

from pydantic import Field

from .base import Discount, LearningSettings


class RandomWalkSettings(LearningSettings):
    variance_discount: Discount = 0.97


class DlmSettings(LearningSettings):
    lags: int = Field(default=2, ge=1, le=60)
    state_discount: Discount = 0.99
    variance_discount: Discount = 0.97
