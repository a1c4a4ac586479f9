"""The settings of `bps`."""

from typing import ClassVar

from pydantic import Field

from ..densities import Positive
from .base import Discount, PaperSettings, RefitSettings


class BpsSettings(PaperSettings, RefitSettings):
    paper: ClassVar[dict[str, float]] = {
        "state_discount": 0.95,
        "variance_discount": 0.99,
        "weight_variance": 1.0,
        "intercept_variance": 1.0,
        "residual_variance": 0.01,
    }
    """Bianchi and McAlinn's settings, in the data's own units."""

    state_discount: Discount = 0.99
    variance_discount: Discount = 0.95
    weight_variance: Positive = 0.05
    intercept_variance: Positive = 0.001
    residual_variance: Positive = 1.0
    prior_df: float = Field(default=10.0, ge=1, le=1e6)
    max_regressors: int = Field(default=10, ge=1, le=50)
    particles: int = Field(default=1_024, ge=32, le=1_000_000)
    sweeps: int = Field(default=27, ge=1, le=10_000)


class JointBpsSettings(BpsSettings):
    """The same settings, for a stream of several variables."""

    paper: ClassVar[dict[str, float]] = BpsSettings.paper | {
        "state_discount": 0.99,
        "intercept_variance": 0.001,
        "prior_df": 7.0,
    }
    """Those of McAlinn, Aastveit, Nakajima and West."""

    state_discount: Discount = 0.95
    variance_discount: Discount = 0.99
    weight_variance: Positive = 0.02
    intercept_variance: Positive = 0.002
    residual_variance: Positive = 0.9
    prior_df: float = Field(default=60.0, ge=1, le=1e6)
    particles: int = Field(default=512, ge=32, le=1_000_000)
    sweeps: int = Field(default=51, ge=1, le=10_000)
    window: int = Field(default=60, ge=1, le=5_000)
    refit_every: int = Field(default=4, ge=0)
