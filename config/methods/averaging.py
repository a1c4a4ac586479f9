"""The settings of `bma` and `optimal_pool`."""

from typing import Any, ClassVar, Literal

from pydantic import Field, model_validator

from .base import Discount, LearningSettings


class PoolSettings(LearningSettings):
    _PAPER: ClassVar[dict[str, float]]

    priors: Literal["scaled", "paper"] = "scaled"

    @model_validator(mode="before")
    @classmethod
    def _use_paper_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return cls._PAPER | given if given.get("priors") == "paper" else given


class BmaSettings(PoolSettings):
    _PAPER = {"discount": 1.0}

    discount: Discount = 0.95


class OptimalPoolSettings(PoolSettings):
    _PAPER = {"prior_periods": 0.0}

    prior_periods: float = Field(default=4.0, ge=0, le=1e6)
