"""The settings of `bps`."""

from typing import Any, Literal

from pydantic import Field, model_validator

from ..densities import Positive
from .base import Discount, RefitSettings

_PAPER_BPS = {
    "state_discount": 0.95,
    "variance_discount": 0.99,
    "weight_variance": 1.0,
    "intercept_variance": 1.0,
    "residual_variance": 0.01,
}


class BpsSettings(RefitSettings):
    priors: Literal["scaled", "paper"] = "scaled"
    state_discount: Discount = 0.99
    variance_discount: Discount = 0.95
    weight_variance: Positive = 0.05
    intercept_variance: Positive = 0.001
    residual_variance: Positive = 1.0
    prior_df: float = Field(default=10.0, ge=1, le=1e6)
    max_regressors: int = Field(default=10, ge=1, le=50)
    particles: int = Field(default=1_024, ge=32, le=1_000_000)
    sweeps: int = Field(default=36, ge=1, le=10_000)

    @model_validator(mode="before")
    @classmethod
    def _use_paper_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Bianchi and McAlinn's settings, which are in the data's own units."""
        return _PAPER_BPS | given if given.get("priors") == "paper" else given
