"""The settings of `tvp_var_sv`, `rolling_sv`, `dsp` and `msdsp`."""

from pydantic import Field

from .base import DirectSettings, PredictorSettings, RefitSettings


class VolatileSettings(RefitSettings, PredictorSettings):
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
    predictor_lags: int = Field(default=1, ge=1, le=24)


class RollingSvSettings(DspSettings):
    window: int = Field(default=100, ge=8, le=5_000)
