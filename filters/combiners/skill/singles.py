"""Combiners of one member."""

from functools import partial

from ....config.methods.skill import BlendSettings, SkillSettings, TrimmedSettings
from . import forms
from .blend import Blend, Member


class QuantileMean(Blend):
    """The mean of the agents' quantiles, weighted by skill."""

    settings: SkillSettings = SkillSettings()

    def recipe(self) -> list[Member]:
        return [Member("quantile_mean", forms.mean, self.settings.rate, self.settings.discount)]


class TrimmedMean(Blend):
    """The same, without the highest and the lowest at each level."""

    settings: TrimmedSettings = TrimmedSettings()

    def recipe(self) -> list[Member]:
        form = partial(forms.trimmed, trim=self.settings.trim)
        return [Member("trimmed_mean", form, self.settings.rate, self.settings.discount)]


class SkillPool(Blend):
    """The mean of the agents' densities, weighted by skill."""

    settings: SkillSettings = SkillSettings()

    def recipe(self) -> list[Member]:
        return [Member("skill_pool", forms.pool, self.settings.rate, self.settings.discount)]


class Boa(Blend):
    """The mean of the agents' quantiles, with weights that chase the best such mean."""

    settings: BlendSettings = BlendSettings(discount=0.99)

    def recipe(self) -> list[Member]:
        return [Member("boa", forms.mean, None, self.settings.discount)]
