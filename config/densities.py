"""The seven kinds of univariate density that an agent may send, as validated models.

The classes of the same names in `filters.densities` compute with them.
"""

from functools import lru_cache
from itertools import pairwise
from threading import RLock
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic_core import PydanticCustomError

from . import limits

Number = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)
]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=limits.MAGNITUDE)]
Weight = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=limits.MAGNITUDE)]
Level = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]

# A long list is checked only as far as its first fault, since each fault costs memory.
Numbers = Annotated[list[Number], Field(fail_fast=True)]
Weights = Annotated[list[Weight], Field(fail_fast=True)]

_SUM_TOLERANCE = 0.0201  # what rounding each probability to two decimals can explain
_CROSSING_TOLERANCE = 1e-6  # of the quantiles' range, or a float32's rounding of their size
_USUAL_LEVELS = 200  # longer lists are not worth remembering
_BUILDING = RLock()


class Strict(BaseModel):
    """A model that refuses unknown fields, so that a misspelling is never ignored.

    Its validator is built when it is first needed, since a command needs few of them.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def model_rebuild(cls, **options: Any) -> bool | None:
        """Build the validator under a lock, which older releases of pydantic do not take."""
        with _BUILDING:
            return super().model_rebuild(**options)


class Normal(Strict):
    kind: Literal["normal"]
    mean: Number
    sd: Positive


class StudentT(Strict):
    kind: Literal["student_t"]
    loc: Number
    scale: Positive
    df: Positive


class Point(Strict):
    kind: Literal["point"]
    value: Number


class Samples(Strict):
    kind: Literal["samples"]
    values: Numbers = Field(min_length=1, max_length=limits.VALUES)
    weights: Weights | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights is not None:
            check_weights(self.weights, len(self.values), "values")
        return self


class Quantiles(Strict):
    kind: Literal["quantiles"]
    levels: list[Level] = Field(fail_fast=True, min_length=1, max_length=limits.VALUES)
    values: Numbers

    @model_validator(mode="after")
    def _sort(self) -> Self:
        """Sort by level, and refuse quantiles that cross. Equal lists of levels share memory."""
        check_count("levels", len(self.levels), "values", len(self.values))
        levels, order = arrange_levels(tuple(self.levels))
        given = [self.values[place] for place in order] if order else self.values
        if (values := sorted(given)) != given:
            _check_crossing(levels, given)
        vars(self).update(levels=levels, values=values)
        return self


def arrange_levels(given: tuple[float, ...]) -> tuple[list[float], list[int] | None]:
    """Return the levels rounded and sorted, and their former places (None if none has moved)."""
    return (_arrange_usual if len(given) <= _USUAL_LEVELS else _arrange)(given)


def _arrange(given: tuple[float, ...]) -> tuple[list[float], list[int] | None]:
    order = sorted(range(len(given)), key=given.__getitem__)
    levels = [round(given[place], 10) + 0.0 for place in order]
    for level, next_level in pairwise(levels):
        if level == next_level:
            raise ValueError(f"levels holds {level:g} twice")
    return levels, None if order == sorted(order) else order


_arrange_usual = lru_cache(maxsize=256)(_arrange)


def _check_crossing(levels: list[float], values: list[float]) -> None:
    """Refuse quantiles that fall by more than rounding can explain."""
    least = min(values)
    most = max(values)
    slack = max(_CROSSING_TOLERANCE * (most - least), 1.2e-7 * max(-least, most))
    for (level, value), (next_level, next_value) in pairwise(zip(levels, values, strict=True)):
        if value - next_value > slack:
            raise PydanticCustomError(
                "crossing",
                "quantile values cross: {where}",
                {"where": f"{value:g} at level {level:g}, {next_value:g} at {next_level:g}"},
            )


class Histogram(Strict):
    kind: Literal["histogram"]
    edges: list[Number | None] = Field(fail_fast=True, min_length=2, max_length=limits.VALUES)
    probabilities: Weights

    @field_validator("edges")
    @classmethod
    def _check_edges(cls, edges: list[float | None]) -> list[float | None]:
        finite = [edge for edge in edges if edge is not None]
        if None in edges[1:-1]:
            raise ValueError("only the first and the last edge may be null")
        if len(finite) < 2:
            raise ValueError("at least two edges must be numbers, to give the tails a scale")
        for lower, upper in pairwise(finite):
            if lower >= upper:
                raise ValueError(f"edges must rise, but {upper:g} follows {lower:g}")
        return edges

    @field_validator("probabilities")
    @classmethod
    def _check_sum(cls, probabilities: list[float]) -> list[float]:
        check_total(probabilities)
        return probabilities

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count(
            "bins between edges", len(self.edges) - 1, "probabilities", len(self.probabilities)
        )
        return self


class Mixture(Strict):
    kind: Literal["mixture"]
    weights: Weights
    components: list["DensitySpec"] = Field(
        fail_fast=True, min_length=1, max_length=limits.COMPONENTS
    )

    @property
    def depth(self) -> int:
        return 1 + max(part.depth if isinstance(part, Mixture) else 0 for part in self.components)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_weights(self.weights, len(self.components), "components")
        if self.depth > limits.MIXTURE_DEPTH:
            raise ValueError(f"mixtures may nest at most {limits.MIXTURE_DEPTH} deep")
        return self


DensitySpec = Annotated[
    Normal | StudentT | Samples | Quantiles | Histogram | Mixture | Point,
    Field(discriminator="kind"),
]
KINDS = ("normal", "student_t", "samples", "quantiles", "histogram", "mixture", "point")


def check_count(name: str, count: int, other: str, other_count: int) -> None:
    if count != other_count:
        raise ValueError(f"there are {count} {name} but {other_count} {other}")


def check_total(probabilities: list[float]) -> None:
    if abs(sum(probabilities) - 1) > _SUM_TOLERANCE:
        raise ValueError(f"they sum to {sum(probabilities):g}; they must sum to 1")


def check_weights(weights: list[float], count: int, of: str) -> None:
    check_count(of, count, "weights", len(weights))
    if sum(weights) == 0:
        raise ValueError("weights are all 0")
