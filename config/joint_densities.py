"""The densities of several variables that an agent may send."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from . import limits
from .densities import Numbers, Positive, Strict, Weights, check_count, check_weights
from .names import Name

_ASYMMETRY = 1e-6  # on the scale of correlations: what rounding can explain
_LEAST_EIGENVALUE = 1e-12


def _one_for_each_variable(values: list[Any], info: ValidationInfo) -> list[Any]:
    if "variables" in info.data:
        check_count("variables", len(info.data["variables"]), "entries", len(values))
    return values


def _positive_definite(rows: list[list[float]]) -> list[list[float]]:
    if any(len(row) != len(rows) for row in rows):
        raise ValueError("the matrix must be square")
    matrix = np.array(rows)
    if (np.diag(matrix) <= 0).any():
        raise ValueError("the matrix is not positive definite: its diagonal must be above 0")
    scales = np.sqrt(np.diag(matrix))
    with np.errstate(over="ignore"):
        correlation = np.clip(matrix / scales / scales[:, None], -2, 2)
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        raise ValueError("the matrix is not symmetric")
    if (least := np.linalg.eigvalsh(correlation + correlation.T)[0] / 2) < _LEAST_EIGENVALUE:
        raise ValueError(
            f"the matrix is not positive definite: its correlations have eigenvalue {least:.3g}"
        )
    return ((matrix + matrix.T) / 2).tolist()


Vector = Annotated[Numbers, AfterValidator(_one_for_each_variable)]
Matrix = Annotated[
    list[Numbers],
    Field(min_length=1, max_length=limits.VARIABLES),
    AfterValidator(_one_for_each_variable),
    AfterValidator(_positive_definite),
]


class JointSpec(Strict):
    variables: list[Name] = Field(min_length=1, max_length=limits.VARIABLES)

    @field_validator("variables")
    @classmethod
    def _check_distinct(cls, variables: list[str]) -> list[str]:
        if len(set(variables)) < len(variables):
            raise ValueError(f"{max(variables, key=variables.count)!r} is named twice")
        return variables


class JointNormal(JointSpec):
    kind: Literal["normal"]
    mean: Vector
    cov: Matrix


class JointStudentT(JointSpec):
    kind: Literal["student_t"]
    loc: Vector
    scale_matrix: Matrix
    df: Positive


class JointPoint(JointSpec):
    kind: Literal["point"]
    value: Vector


class JointSamples(JointSpec):
    kind: Literal["samples"]
    values: list[Vector] = Field(fail_fast=True, min_length=1, max_length=limits.VALUES)
    weights: Weights | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights is not None:
            check_weights(self.weights, len(self.values), "rows of values")
        return self


class JointMixture(JointSpec):
    """A mixture, whose variables may be named on itself, on its components, or on both."""

    kind: Literal["mixture"]
    weights: Weights
    components: list["JointDensitySpec"] = Field(
        fail_fast=True, min_length=1, max_length=limits.COMPONENTS
    )

    @property
    def depth(self) -> int:
        return 1 + max(getattr(part, "depth", 0) for part in self.components)

    @model_validator(mode="before")
    @classmethod
    def _share_variables(cls, given: Any) -> Any:
        parts = given.get("components")
        variables = stated_variables(given)
        if not isinstance(parts, list):
            return given
        parts = [{"variables": variables} | p if isinstance(p, dict) else p for p in parts]
        return given | {"variables": variables, "components": parts}

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_weights(self.weights, len(self.components), "components")
        if any(set(part.variables) != set(self.variables) for part in self.components):
            raise ValueError("every component must have the mixture's variables")
        if self.depth > limits.MIXTURE_DEPTH:
            raise ValueError(f"mixtures may nest at most {limits.MIXTURE_DEPTH} deep")
        return self


JointDensitySpec = Annotated[
    JointNormal | JointStudentT | JointSamples | JointMixture | JointPoint,
    Field(discriminator="kind"),
]


def stated_variables(density: Any) -> Any:
    """Return the `variables` of a density that is not yet validated, or None if it names none."""
    for _ in range(limits.MIXTURE_DEPTH + 1):
        if not isinstance(density, dict):
            break
        if "variables" in density:
            return density["variables"]
        parts = density.get("components")
        density = parts[0] if isinstance(parts, list) and parts else None
    return getattr(density, "variables", None)
