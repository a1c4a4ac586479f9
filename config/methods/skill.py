"""The settings of `auto`, `quantile_mean`, `trimmed_mean`, `skill_pool` and `boa`."""

from pydantic import Field

from .base import Discount, LearningSettings


class BlendSettings(LearningSettings):
    discount: Discount = 0.9
    recalibrate: bool = True


class SkillSettings(BlendSettings):
    rate: float = Field(default=2.0, ge=0, le=1e3)  # at 2, a period counts as in Bayes' rule


class TrimmedSettings(SkillSettings):
    trim: float = Field(default=0.2, ge=0, lt=0.5)  # of the weight, at each end


class AutoSettings(BlendSettings):
    refit_every: int = Field(default=24, ge=0)  # has no effect, but configs and logs may state it
    min_diversity: float = Field(default=0.0, ge=0, le=1)  # likewise
    skip_overlaps: bool = False  # at horizon h, a stream's own state takes every h-th period only
