"""The settings of `ms_var`."""

from typing import Literal

from pydantic import Field

from .base import PaperSettings, PredictorSettings, RefitSettings


class MsVarSettings(PaperSettings, RefitSettings, PredictorSettings):
    paper = {"lags": 1, "switch_slopes": True, "shrinkage": 1e-4, "outlier_share": 0.0}
    """Cavicchioli's model, by maximum likelihood as nearly as keeps every regime proper."""

    window: int = Field(default=240, ge=2, le=5_000)
    regimes: int = Field(default=2, ge=1, le=6)
    lags: int = Field(default=2, ge=0, le=24)
    choose_order: bool = False  # at each refit, with `regimes` and `lags` as the most
    switch_slopes: bool = False  # the intercept and the covariance always switch
    weighting: Literal["standard", "unrestricted", "restricted"] = "standard"
    shrinkage: float = Field(default=1.0, ge=1e-6, le=1e3)  # multiplies every prior's weight
    outlier_share: float = Field(default=0.03, ge=0, le=0.25)  # the most that may be set aside
    iterations: int = Field(default=50, ge=1, le=10_000)  # of EM, from each start
