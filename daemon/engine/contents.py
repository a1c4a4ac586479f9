"""Densities from the JSON in which the log and the records hold them."""

import json
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

from pydantic_core import from_json, to_json

from ...filters import densities, joint
from ...filters.densities import Density
from ...filters.joint import Copula, Joint, Product

_CACHED_LENGTH = 50_000


def content_of(density: Density | Joint) -> str:
    """A density that holds a number which is not finite is refused."""
    content = to_json(spec := density.to_dict()).decode()
    return json.dumps(spec, allow_nan=False) if "NaN" in content or "Inf" in content else content


def parse(content: str) -> Density | Joint:
    """Small densities are cached, since a joint one is used for each of its variables."""
    return (_parse if len(content) < _CACHED_LENGTH else _parse.__wrapped__)(content)


def marginal(content: str, variable: str) -> Density:
    density = parse(content)
    return density.marginal(variable) if isinstance(density, Joint) else density


def assemble(contents: Mapping[str, str]) -> Joint:
    """One forecaster's density of several variables, from what it last said of each.

    Variables that came in different densities are independent.
    """
    blocks: dict[str, list[str]] = defaultdict(list)
    for variable, content in sorted(contents.items()):
        blocks[content].append(variable)
    parts = []
    for content, variables in blocks.items():
        density = parse(content)
        if isinstance(density, Joint):
            parts.append(density.select(variables))
        else:
            parts.append(Copula(variables, [density] * len(variables)))
    return parts[0] if len(parts) == 1 else Product(parts).select(sorted(contents))


@lru_cache(maxsize=512)
def _parse(content: str) -> Density | Joint:
    spec = from_json(content)
    return joint.from_dict(spec) if "variables" in spec else densities.from_dict(spec)
