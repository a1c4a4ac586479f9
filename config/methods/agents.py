"""The settings of the baseline agents and the regressions."""

from typing import Annotated, Any, ClassVar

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
    """A regression for each number of steps ahead."""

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
