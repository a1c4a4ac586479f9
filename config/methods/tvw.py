"""The settings of `tvw`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..densities import Positive
from .base import Discount, PaperSettings, RefitSettings

_LEAST_PARTICLES = 8  # in each filter of a bank


class TvwSettings(PaperSettings, RefitSettings):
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
