"""What a hub says of a target's streams. Readers find it, and it travels with their events."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from .densities import Number, Strict
from .names import Name


class HubRules(Strict):
    """The bounds hold for what is published. Agents and outcomes may lie beyond them."""

    levels: Annotated[
        list[Annotated[float, Field(gt=0, lt=1)]],
        AfterValidator(lambda levels: sorted(set(levels))),
        Field(max_length=1_000),
    ] = []
    lower: Number | None = Field(default=None, strict=False)
    upper: Number | None = Field(default=None, strict=False)
    undesignated: list[Name] = Field(
        default=[], max_length=10_000
    )  # models that ensembles leave out

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower is {self.lower:g}; it must be below upper, {self.upper:g}")
        return self


def rules_of(stream: str, by_target: Mapping[str, HubRules]) -> HubRules | None:
    """Those of the longest target with which a stream's name starts."""
    while stream and stream not in by_target:
        stream = stream.rpartition("/")[0]
    return by_target.get(stream)
