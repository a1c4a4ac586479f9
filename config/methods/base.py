"""The base classes of all methods' settings, which tell the engine what a method needs."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from ..densities import Strict

Discount = Annotated[float, Field(ge=0.5, le=1)]


class Usage(Strict):
    """The options that say how the engine runs a combiner, whatever its method."""

    method: str
    by_variable: bool = False  # even if the method has a form for several variables
    projection: Literal["specific", "direct"] = "specific"  # direct: as horizon 1 has learned
    revision: int = 1  # of the method's code: the engine notes it in the log


class MethodSettings(Strict):
    """The settings of a method that has none, and the base of all the others."""


class PaperSettings(MethodSettings):
    """Settings in which `priors = "paper"` makes the values in `paper` the defaults."""

    paper: ClassVar[dict[str, Any]]

    priors: Literal["scaled", "paper"] = "scaled"

    @model_validator(mode="before")
    @classmethod
    def _use_paper_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        return cls.paper | given if given.get("priors") == "paper" else given


class LearningSettings(MethodSettings):
    """Settings of a method that learns. A revision reaches back `window` periods."""

    window: int = Field(default=120, ge=1, le=5_000)


class RefitSettings(LearningSettings):
    """Settings of a method that is refitted now and then. A trigger set to 0 is off."""

    refit_every: int = Field(default=12, ge=0)
    min_diversity: float = Field(default=0.05, ge=0, le=1)
    skip_overlaps: bool = False  # at horizon h, learn from every h-th period only


class PredictorSettings(LearningSettings):
    """Settings of an agent that also sees the streams whose names match `predictors`."""

    predictors: list[str] = []


class DirectSettings(LearningSettings):
    """Settings of an agent with a model for each of `steps`, which are the stream's horizons."""

    steps: list[Annotated[int, Field(ge=1, le=120)]] = Field(default=[1], min_length=1)
