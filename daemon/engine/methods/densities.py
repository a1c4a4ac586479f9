"""Converting densities to and from the packed form in which the log and the periods hold them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain

from ....config.packing import NumberRows, Packed, unpack, whole_json
from ....filters import densities, joint
from ....filters.densities import Density, Mixture, StudentT
from ....filters.densities.serialisation import (
    PackedDensities,
    pack_density,
    pack_pool,
    unpack_density,
)
from ....filters.joint import Copula, Joint, Product

_CACHED_LENGTH = 50_000
_MOST_JUST_MADE = 512

_just_made: dict[str, Density] = {}  # by their JSON

PackedMarginals = tuple[Sequence[str], Sequence[bytes], str]
"""The shapes and numbers of some forecasts, and the variable whose marginals are wanted."""


def packed(density: Density | Joint) -> Packed:
    """Return a density's packed form. Raises ValueError if one of its numbers is not finite."""
    if isinstance(density, Joint):
        return Packed(whole_json(density.to_dict()))
    return pack_pool(density) if type(density) is Mixture else pack_density(density)


def parse(shape: str, numbers: bytes) -> Density | Joint:
    """Return the density, of one variable or several, that has this packed form."""
    if numbers:
        return unpack_density(shape, numbers)
    return (_parse if len(shape) < _CACHED_LENGTH else _parse.__wrapped__)(shape)


def marginal(shape: str, numbers: bytes, variable: str) -> Density:
    """Return a packed forecast's density of one variable."""
    if known := _just_made.get(shape):
        return known
    density = parse(shape, numbers)
    return density.marginal(variable) if isinstance(density, Joint) else density


def as_text(density: Density | Joint) -> str:
    """Return a built-in agent's density as its whole JSON, which tells it from the agent's others.

    The combiners are about to read that back. A Student-t comes back from JSON just as it was, so
    it is kept for them.
    """
    text = whole_json(density.to_dict())
    if type(density) is StudentT:
        if len(_just_made) >= _MOST_JUST_MADE:
            _just_made.clear()
        _just_made[text] = density
    return text


def marginals(shapes: Sequence[str], numbers: Sequence[bytes], variable: str) -> Sequence[Density]:
    """Return some forecasts' densities of one variable, which stay packed if they all can."""
    if all((rows := NumberRows.of(numbers)).sizes):
        return PackedDensities(shapes, rows)
    return [marginal(*each, variable) for each in zip(shapes, numbers, strict=True)]


def all_marginals(parts: Sequence[PackedMarginals]) -> Sequence[Density]:
    """Return the `marginals` of several sets of forecasts, end to end."""
    rows = NumberRows.join([numbers for _, numbers, _ in parts])
    if all(rows.sizes):
        return PackedDensities([*chain.from_iterable([shapes for shapes, _, _ in parts])], rows)
    return [density for part in parts for density in marginals(*part)]


def assemble(said: Mapping[str, Packed]) -> Joint:
    """Return a forecaster's joint density, given its last forecast of each variable.

    Variables that came in different densities are independent.
    """
    blocks: dict[Packed, list[str]] = defaultdict(list)
    for variable, each in sorted(said.items()):
        blocks[each].append(variable)
    parts = []
    for each, variables in blocks.items():
        density = parse(*each)
        if isinstance(density, Joint):
            parts.append(density.select(variables))
        else:
            parts.append(Copula(variables, [density] * len(variables)))
    return parts[0] if len(parts) == 1 else Product(parts).select(sorted(said))


@lru_cache(maxsize=512)  # a joint density is asked for once for each of its variables
def _parse(shape: str) -> Density | Joint:
    spec = unpack(shape, b"")
    return joint.from_dict(spec) if "variables" in spec else densities.from_dict(spec)
