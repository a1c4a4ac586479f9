"""Densities to and from their stored forms: JSON, or a shape and packed numbers.

`config.packing` defines the packed form.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import accumulate, chain, pairwise
from struct import Struct
from typing import Any

import numpy as np
from pydantic_core import from_json

from ...config.packing import (
    NumberRows,
    Packed,
    bare_shape,
    pack,
    require_finite,
    transformed_shape,
    unpack,
    whole_json,
)
from .base import Density
from .mixtures import Mixture, StudentMixture
from .parametric import Normal, StudentT
from .piecewise import Histogram, Quantiles, layout_of
from .samples import Point, Samples
from .transformed import Domain, Transformed

_KINDS: dict[str, Callable[..., Density]] = {
    "normal": Normal,
    "student_t": StudentT,
    "samples": Samples,
    "quantiles": Quantiles,
    "histogram": Histogram,
    "mixture": lambda weights, components: Mixture([from_dict(c) for c in components], weights),
    "point": Point,
    "student_mixture": StudentMixture,
    "transformed": lambda inner, domain: Transformed(from_dict(inner), Domain(**domain)),
}
_ONE, _TWO, _THREE = Struct("d"), Struct("2d"), Struct("3d")
_NORMAL, _STUDENT_T = bare_shape("normal"), bare_shape("student_t")
_POINT, _STUDENT_MIXTURE = bare_shape("point"), bare_shape("student_mixture")


def from_dict(spec: Mapping[str, Any]) -> Density:
    """Build a density from an event's `density` object, or from `Density.to_dict`.

    `spec` has a `kind` and that kind's fields. It is not validated.
    """
    fields = dict(spec)
    return _KINDS[fields.pop("kind")](**fields)


def pack_density(density: Density) -> Packed:
    """Pack a density. Raise ValueError if it holds a number that is not finite."""
    shape, numbers = shape_and_numbers(density)
    return Packed(shape, require_finite(numbers)) if numbers else pack(density.to_dict())


def pack_pool(pool: Mixture) -> Packed:
    """Pack a mixture, with its components' numbers as bytes and not as JSON where possible."""
    shapes, numbers = zip(*map(_component, pool.components), strict=True)
    if not all(numbers):
        return pack_density(pool)
    rest = whole_json({"weights": pool.given.tolist(), "sizes": [len(n) // 8 for n in numbers]})
    shape = f'{{"kind":"mixture","components":[{",".join(shapes)}],{rest[1:]}'
    return Packed(shape, require_finite(b"".join(numbers)))


def _component(density: Density) -> tuple[str, bytes]:
    if type(density) is Samples and density.has_unit_weights:
        return bare_shape("samples"), density.values.tobytes()
    return shape_and_numbers(density)


def unpack_density(shape: str, numbers: bytes) -> Density:
    """Rebuild a density from what `pack_density` gave."""
    return _maker(shape)(numbers) if numbers else from_dict(unpack(shape, numbers))


def shape_and_numbers(density: Any) -> tuple[str, bytes]:
    """Pack one of the usual kinds, unchecked. Return empty values for any other.

    A subclass is not a usual kind, since it may have methods of its own.
    """
    kind = type(density)
    if kind is Quantiles:
        return density.layout.shape, density.packed
    if kind is Transformed:
        inner, numbers = shape_and_numbers(density.inner)
        return transformed_shape(inner, density.domain.text) if numbers else "", numbers
    if kind is Normal:
        return _NORMAL, _TWO.pack(density.loc, density.scale)
    if kind is StudentT:
        return _STUDENT_T, _THREE.pack(density.loc, density.scale, density.df)
    if kind is Point:
        return _POINT, density.values.tobytes()
    if kind is StudentMixture:
        parts = density.weights.tobytes(), density.locs.tobytes(), density.scales.tobytes()
        return _STUDENT_MIXTURE, b"".join(parts) + _ONE.pack(density.df)
    return "", b""


@lru_cache(maxsize=256)
def _maker(shape: str) -> Callable[[bytes], Density]:
    """Return the function that makes a density of this shape from its numbers."""
    return _maker_of(from_json(shape))


def _maker_of(spec: dict[str, Any]) -> Callable[[bytes], Density]:
    match spec["kind"]:
        case "quantiles":
            return partial(Quantiles.of_packed, layout_of(tuple(spec["levels"])))
        case "transformed":
            inner, domain = _maker_of(spec["inner"]), Domain(**spec["domain"])
            return lambda numbers: Transformed(inner(numbers), domain)
        case "normal":
            return lambda numbers: Normal(*_TWO.unpack(numbers))
        case "student_t":
            return lambda numbers: StudentT(*_THREE.unpack(numbers))
        case "point":
            return lambda numbers: Point(*_ONE.unpack(numbers))
        case "student_mixture":
            return _student_mixture
        case "samples":
            return lambda numbers: Samples(np.frombuffer(numbers))
        case "mixture":
            spans = pairwise(accumulate((8 * size for size in spec["sizes"]), initial=0))
            parts = [*zip(map(_maker_of, spec["components"]), spans, strict=True)]
            return lambda n: Mixture([make(n[a:b]) for make, (a, b) in parts], spec["weights"])
    return lambda numbers: from_dict(unpack(bare_shape(spec["kind"]), numbers))


def _student_mixture(numbers: bytes) -> StudentMixture:
    row, size = np.frombuffer(numbers), len(numbers) // 24
    return StudentMixture(row[:size], row[size : 2 * size], row[2 * size : -1], row.item(-1))


class PackedDensities(Sequence[Density]):
    """A sequence of packed densities, which makes an object only for one that is indexed.

    `summary_table`, `score_table` and their like work on the numbers as they are.
    """

    __slots__ = ("_made", "_rows", "numbers", "shapes")

    def __init__(self, shapes: Sequence[str], numbers: Sequence[bytes]) -> None:
        self.shapes, self.numbers = shapes, NumberRows.of(numbers)
        self._rows: tuple[bytes, ...] = ()  # the numbers again, once one density is asked for
        self._made: dict[int, Density] = {}

    @classmethod
    def of(cls, densities: Iterable[Density]) -> "PackedDensities":
        packed = [pack_density(density) for density in densities]
        return cls([each.shape for each in packed], [each.numbers for each in packed])

    @classmethod
    def join(cls, parts: Sequence["PackedDensities"]) -> "PackedDensities":
        shapes = chain.from_iterable([part.shapes for part in parts])
        return cls([*shapes], NumberRows.join([part.numbers for part in parts]))

    def __len__(self) -> int:
        return len(self.shapes)

    def __iter__(self) -> Iterator[Density]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return PackedDensities(self.shapes[place], self.numbers[place])
        if place not in self._made:
            self._rows = self._rows or tuple(self.numbers)
            self._made[place] = unpack_density(self.shapes[place], self._rows[place])
        return self._made[place]
