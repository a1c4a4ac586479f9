"""The settings of the built-in agents. The pages in docs/methods/ explain each one."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from .base import (
    DirectSettings,
    Discount,
    LearningSettings,
    PaperSettings,
    PredictorSettings,
    RefitSettings,
)

_Window = Annotated[int, Field(ge=2, le=5_000)]
_Lag = Annotated[int, Field(ge=1, le=60)]


class RandomWalkSettings(LearningSettings):
    window: _Window = 120
    variance_discount: Discount = 0.97


class SeasonalNaiveSettings(RandomWalkSettings):
    season: int | None = Field(default=None, ge=1, le=2_000)  # by default, the calendar's


class MeanSettings(LearningSettings):
    window: _Window = 240


class RegressionSettings(PredictorSettings):
    """The settings that `dlm`, `lasso` and `pca` share."""

    window: _Window = 240
    lags: int = Field(default=2, ge=0, le=60)
    variance_discount: Discount = 0.97


class DlmSettings(RegressionSettings, PaperSettings):
    paper: ClassVar[dict[str, Any]] = {
        "lags": 0,
        "state_discount": 0.95,
        "variance_discount": 0.99,
    }

    state_discount: Discount = 0.99
    cluster: list[int] | None = None  # [k, n]: use only the k-th of n clusters of the predictors
    cluster_after: int = Field(default=60, ge=6, le=5_000)  # readings

    @field_validator("cluster")
    @classmethod
    def _names_one_of_the_clusters(cls, cluster: list[int] | None) -> list[int] | None:
        if cluster is not None and not (len(cluster) == 2 and 1 <= cluster[0] <= cluster[1]):
            raise ValueError(f"it is {cluster}; give [k, n] with k from 1 to n, such as [2, 8]")
        return cluster


class LassoSettings(RegressionSettings, DirectSettings, RefitSettings):
    folds: int = Field(default=5, ge=2, le=5_000)  # of the cross-validation


class PcaSettings(RegressionSettings):
    state_discount: Discount = 0.99
    components: int | None = Field(default=None, ge=1, le=50)  # by default, chosen by BIC


class VarSettings(PredictorSettings):
    window: _Window = 240
    lags: list[_Lag] = Field(default=[1, 2, 3, 4], min_length=1)
    prior_sd: float = Field(default=0.5, gt=0, le=1e4)

    @field_validator("lags", mode="before")
    @classmethod
    def _count_up_to_a_number(cls, lags: Any) -> Any:
        if type(lags) is not int:
            return lags
        return list(range(1, lags + 1)) if 1 <= lags <= 60 else [lags]

    @field_validator("lags")
    @classmethod
    def _sort(cls, lags: list[int]) -> list[int]:
        return sorted(set(lags))


class TvpVarSettings(VarSettings, PaperSettings):
    paper: ClassVar[dict[str, Any]] = {"window": 600}

    lags: list[_Lag] = Field(default=[1, 2, 3], min_length=1)
    state_discount: Discount = 0.99
    variance_discount: Discount = 0.95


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


class VolatileSettings(RefitSettings, PredictorSettings):
    """The settings that `tvp_var_sv`, `rolling_sv`, `dsp` and `msdsp` share."""

    window: int = Field(default=120, ge=8, le=5_000)
    lags: int = Field(default=2, ge=0, le=24)
    max_predictors: int = Field(default=10, ge=0, le=50)
    outliers: bool = True
    particles: int | None = Field(default=None, ge=16, le=100_000)  # None: by the model's size
    chains: int = Field(default=4, ge=1, le=16)
    sweeps: int = Field(default=30, ge=1, le=10_000)


class TvpVarSvSettings(VolatileSettings):
    lags: int = Field(default=2, ge=1, le=24)
    max_predictors: int = Field(default=3, ge=0, le=50)


class DspSettings(VolatileSettings, DirectSettings):
    """The settings of `dsp` and `msdsp`."""

    predictor_lags: int = Field(default=1, ge=1, le=24)


class RollingSvSettings(DspSettings):
    window: int = Field(default=100, ge=8, le=5_000)


class NowcastSettings(PredictorSettings, RefitSettings):
    """The settings of `bridge`, which `dfm` shares."""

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
