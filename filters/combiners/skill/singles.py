"""Combiners of one member."""

from functools import partial

from ....config.methods.skill import BlendSettings, SkillSettings, TrimmedSettings
from . import forms
from .blend import Blend, Member
from .rules import Bernstein, Exponential


class QuantileMean(Blend):
    """The mean of the agents' quantiles, weighted by skill."""

    settings: SkillSettings = SkillSettings()

    def recipe(self) -> list[Member]:
        return [Member("quantile_mean", forms.mean, _by_skill(self.settings))]


class TrimmedMean(Blend):
    """The same, without the highest and the lowest at each level."""

    settings: TrimmedSettings = TrimmedSettings()

    def recipe(self) -> list[Member]:
        form = partial(forms.trimmed, trim=self.settings.trim)
        return [Member("trimmed_mean", form, _by_skill(self.settings))]


class SkillPool(Blend):
    """The mean of the agents' densities, weighted by skill."""

    settings: SkillSettings = SkillSettings()

    def recipe(self) -> list[Member]:
        return [Member("skill_pool", forms.pool, _by_skill(self.settings))]


class Boa(Blend):
    """The mean of the agents' quantiles, with weights that chase the best such mean."""

    settings: BlendSettings = BlendSettings(discount=0.99)

    def recipe(self) -> list[Member]:
        return [Member("boa", forms.mean, Bernstein(self.settings.discount))]


def _by_skill(settings: SkillSettings) -> Exponential:
    return Exponential(settings.rate, settings.discount)
