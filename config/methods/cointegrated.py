"""The settings of `ssm`, `vecm`, `vecm_ms`, `vecm_ms_mu` and `ims`."""

from typing import Annotated

from pydantic import Field

from .base import PaperSettings, RefitSettings

Variance = Annotated[float, Field(ge=1e-12, le=1e12)]


class RegressionSettings(PaperSettings, RefitSettings):
    paper = {"intercept_variance": 10.0, "volatility_variance": 10.0}
    """The paper works in the data's own units, and states none of these variances."""

    ignore_overlaps: bool = False  # as the paper does: treat every horizon as one step
    intercept_variance: Variance = 0.05
    intercept_drift: Variance = 0.001
    volatility_variance: float = Field(default=0.5, ge=1e-12, le=100)
    max_regressors: int = Field(default=10, ge=1, le=50)
    particles: int = Field(default=512, ge=32, le=100_000)
    sweeps: int = Field(default=40, ge=1, le=10_000)


class VecmSettings(RegressionSettings):
    paper = RegressionSettings.paper | {"weight_variance": 10.0}

    weight_variance: float = Field(default=0.25, ge=1e-12, le=1e3)
    weight_drift: float = Field(default=0.005, ge=1e-8, le=1e3)


class ImsSettings(RegressionSettings):
    regimes: int = Field(default=30, ge=2, le=100)
    stickiness: float = Field(default=500.0, ge=0, le=1e6)
    concentration: float = Field(default=1.0, ge=0.1, le=1_000)
