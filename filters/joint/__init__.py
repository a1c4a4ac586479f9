"""Densities of several variables: the kinds that agents send, and those that combiners make."""

from collections.abc import Callable, Mapping
from typing import Any

from .. import densities
from .base import Joint
from .composites import JointMixture, Product
from .copula import Copula
from .elliptical import JointNormal, JointStudentT
from .samples import JointPoint, JointSamples

__all__ = [
    "Copula",
    "Joint",
    "JointMixture",
    "JointNormal",
    "JointPoint",
    "JointSamples",
    "JointStudentT",
    "Product",
    "from_dict",
]

_KINDS: dict[str, Callable[..., Joint]] = {
    "normal": JointNormal,
    "student_t": JointStudentT,
    "samples": JointSamples,
    "point": JointPoint,
    "mixture": lambda components, weights, variables=None: JointMixture(
        [from_dict({"variables": variables, **part}) for part in components], weights, variables
    ),
    "product": lambda variables, parts: Product([from_dict(part) for part in parts], variables),
    "copula": lambda variables, marginals, **dependence: Copula(
        variables, [densities.from_dict(marginal) for marginal in marginals], **dependence
    ),
}


def from_dict(spec: Mapping[str, Any]) -> Joint:
    """Build a density from an event's multivariate `density` object, or from `Joint.to_dict`."""
    return _KINDS[spec["kind"]](**{key: value for key, value in spec.items() if key != "kind"})
