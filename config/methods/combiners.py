"""The settings of the built-in combiners. The pages in docs/methods/ explain each one."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ..densities import Positive
from .base import Discount, LearningSettings, PaperSettings, RefitSettings

_LEAST_PARTICLES = 8  # in each filter of a bank
Variance = Annotated[float, Field(ge=1e-12, le=1e12)]


class BlendSettings(LearningSettings):
    """The settings of `boa`, which `auto` and the other pools that learn across a group share."""

    discount: Discount = 0.9
    recalibrate: bool = True


class SkillSettings(BlendSettings):
    """The settings of `quantile_mean` and `skill_pool`."""

    rate: float = Field(default=2.0, ge=0, le=1e3)  # at 2, a period counts as in Bayes' rule


class TrimmedSettings(SkillSettings):
    """The settings of `trimmed_mean`."""

    trim: float = Field(default=0.2, ge=0, lt=0.5)  # of the weight, at each end


class AutoSettings(BlendSettings):
    """The settings of `auto`."""

    refit_every: int = Field(default=24, ge=0)  # has no effect, but configs and logs may state it
    min_diversity: float = Field(default=0.0, ge=0, le=1)  # likewise
    skip_overlaps: bool = False  # at horizon h, a stream's own state takes every h-th period only


class BpsSettings(PaperSettings, RefitSettings):
    """The settings of `bps` on a stream of one variable."""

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
    """The settings of `bps` on a stream of several variables, where the defaults differ."""

    paper: ClassVar[dict[str, float]] = BpsSettings.paper | {
        "state_discount": 0.99,
        "intercept_variance": 0.001,
        "prior_df": 7.0,
    }
    """The settings of McAlinn, Aastveit, Nakajima and West."""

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


class TvwSettings(PaperSettings, RefitSettings):
    """The settings of `tvw`."""

    paper = {
        "persistence": 1.0,
        "learning": "squared_error",
        "learning_window": 9,
        "learning_rate": 1.0,
        "residual_variance": 0.01,
        "variance_uncertainty": 2.0,
    }
    """Billio et al.'s settings, in the data's own units. They give no variance priors."""

    errors: Literal["normal", "student_t", "experts"] = "normal"
    df: float = Field(default=5.0, gt=2, le=1_000)
    sharing: Literal["shared", "by_variable", "across"] = "by_variable"
    dynamics: Literal["logistic", "dirichlet"] = "logistic"
    persistence: Discount = 0.99
    learning: Literal["off", "squared_error", "log_score"] = "log_score"
    learning_decay: float = Field(default=0.95, ge=0, lt=1)
    learning_window: int = Field(default=40, ge=1, le=1_000)
    learning_rate: float = Field(default=5.0, gt=0, le=1e6)
    tune_learning: bool = False  # choose the decay, and a window up to that, in real time
    switching: Literal["off", "weights", "variances", "both"] = "off"
    stay_probability: float = Field(default=0.95, ge=0.5, le=1)
    step_variance: float = Field(default=0.05, ge=1e-12, le=10)
    residual_variance: Positive = 1.0
    variance_uncertainty: float = Field(default=1.0, ge=0, le=5)
    max_regressors: int = Field(default=10, ge=1, le=100)
    bank: int = Field(default=0, ge=0, le=1_000)
    particles: int = Field(default=1_024, ge=32, le=1_000_000)
    sweeps: int = Field(default=50, ge=1, le=10_000)

    @model_validator(mode="after")
    def _check_variants(self) -> Self:
        if self.particles < (least := _LEAST_PARTICLES * self.bank):
            raise ValueError(f"a bank of {self.bank} filters needs particles of {least} or more")
        clashes = {
            "bank": self.bank > 0,
            "sharing": self.sharing == "across",
            "switching": self.switching in ("variances", "both"),
        }
        for name, clash in clashes.items():
            if clash and self.errors == "experts":
                raise ValueError(
                    f"{name} cannot be {getattr(self, name)!r} when errors is 'experts', "
                    "which has neither draws nor a residual"
                )
        return self


class CointegratedSettings(PaperSettings, RefitSettings):
    """The settings that `ssm`, `vecm`, `vecm_ms`, `vecm_ms_mu` and `ims` share."""

    paper = {"intercept_variance": 10.0, "volatility_variance": 10.0}
    """The paper works in the data's own units, and states none of these variances."""

    ignore_overlaps: bool = False  # as the paper does: treat every horizon as one step
    intercept_variance: Variance = 0.05
    intercept_drift: Variance = 0.001
    volatility_variance: float = Field(default=0.5, ge=1e-12, le=100)
    max_regressors: int = Field(default=10, ge=1, le=50)
    particles: int = Field(default=512, ge=32, le=100_000)
    sweeps: int = Field(default=40, ge=1, le=10_000)


class VecmSettings(CointegratedSettings):
    """The settings of `ssm`, `vecm`, `vecm_ms` and `vecm_ms_mu`."""

    paper = CointegratedSettings.paper | {"weight_variance": 10.0}

    weight_variance: float = Field(default=0.25, ge=1e-12, le=1e3)
    weight_drift: float = Field(default=0.005, ge=1e-8, le=1e3)


class ImsSettings(CointegratedSettings):
    """The settings of `ims`."""

    regimes: int = Field(default=30, ge=2, le=100)
    stickiness: float = Field(default=500.0, ge=0, le=1e6)
    concentration: float = Field(default=1.0, ge=0.1, le=1_000)


class PoolSettings(PaperSettings, LearningSettings):
    """The settings that `bma` and `optimal_pool` share. Both learn, and neither refits."""


class BmaSettings(PoolSettings):
    """The settings of `bma`."""

    paper = {"discount": 1.0}

    discount: Discount = 0.95


class OptimalPoolSettings(PoolSettings):
    """The settings of `optimal_pool`."""

    paper = {"prior_periods": 0.0}

    prior_periods: float = Field(default=4.0, ge=0, le=1e6)
