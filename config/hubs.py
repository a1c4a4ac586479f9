"""A hub's rules for a target's streams.

The hub reader finds them, and sends them with the events.
"""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from .densities import Number, Strict
from .names import Name


class HubRules(Strict):
    """A target's quantile levels, its bounds, and the models that ensembles should leave out.

    The bounds apply to combined forecasts. Agents' forecasts and outcomes may lie beyond them.
    """

    levels: Annotated[
        list[Annotated[float, Field(gt=0, lt=1)]],
        AfterValidator(lambda levels: sorted(set(levels))),
        Field(max_length=1_000),
    ] = []
    lower: Number | None = Field(default=None, strict=False)
    upper: Number | None = Field(default=None, strict=False)
    undesignated: list[Name] = Field(default=[], max_length=10_000)

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower is {self.lower:g}; it must be below upper, {self.upper:g}")
        return self


def rules_of(stream: str, by_target: Mapping[str, HubRules]) -> HubRules | None:
    """Return the rules of the longest target that a stream's name starts with, if there is one."""
    while stream and stream not in by_target:
        stream = stream.rpartition("/")[0]
    return by_target.get(stream)
