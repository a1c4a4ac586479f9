"""Densities of several variables: the kinds that agents send, and those that combiners make.

`base` defines `Joint`. The kinds are in `elliptical`, `samples`, `copula` and `composites`.
`correlation`, `radial` and `tails` keep their arithmetic accurate in any units and far into the
tails.

>>> joint = JointNormal(["growth", "inflation"], [0.6, 2.4], [[0.09, 0.03], [0.03, 0.25]])
>>> round(joint.condition({"inflation": 3.4}).marginal("growth").mean, 2)
0.72
"""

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
