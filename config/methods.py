"""The settings of each combiner and built-in agent."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from .densities import Positive, Strict

Discount = Annotated[float, Field(ge=0.5, le=1)]


class MethodSettings(Strict):
    """The settings of a method that has none, and the base of all the others."""


class LearningSettings(MethodSettings):
    """A method that learns takes in revisions of its last `window` periods."""

    window: int = Field(default=120, ge=1, le=5_000)


class RefitSettings(LearningSettings):
    """When the engine refits a method. 0 turns a trigger off."""

    refit_every: int = Field(default=12, ge=0)
    min_diversity: float = Field(default=0.05, ge=0, le=1)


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


class RandomWalkSettings(LearningSettings):
    variance_discount: Discount = 0.97


class DlmSettings(LearningSettings):
    lags: int = Field(default=2, ge=1, le=60)
    state_discount: Discount = 0.99
    variance_discount: Discount = 0.97
