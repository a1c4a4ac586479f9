"""A density as a shape and its numbers, which is how the log and the engine hold it.

The shape is the density's JSON without the numbers that differ from one forecast to the next:

    {"kind":"normal"}                            mean, sd
    {"kind":"quantiles","levels":[0.1,0.5,0.9]}  the value at each level, rising

Forecasts of one shape are therefore rows of one table, which a kernel takes whole. Any density may
also be held as its whole JSON with no numbers, and mixtures, histograms and joint densities are.
Only a combiner's pool is packed as its components' shapes, their `sizes`, and all their numbers.
"""

import json
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, chain, pairwise
from math import isfinite
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

SCALARS = {"normal": ("mean", "sd"), "student_t": ("loc", "scale", "df"), "point": ("value",)}
"""For each kind that is a few numbers, their fields in order."""

_USUAL_LEVELS = 200  # longer lists are not worth remembering


class Packed(NamedTuple):
    shape: str
    numbers: bytes = b""  # 64-bit floats


class NumberRows(Sequence[bytes]):
    """The numbers of several densities, stored end to end so that they move as one block."""

    __slots__ = ("blob", "sizes")

    def __init__(self, blob: bytes = b"", sizes: tuple[int, ...] = ()) -> None:
        self.blob, self.sizes = blob, sizes  # each size is in bytes

    @classmethod
    def of(cls, rows: Sequence[bytes]) -> "NumberRows":
        return rows if type(rows) is cls else cls(b"".join(rows), tuple(map(len, rows)))

    @classmethod
    def join(cls, parts: Iterable[Sequence[bytes]]) -> "NumberRows":
        rows = [part if type(part) is cls else cls.of(part) for part in parts]
        sizes = chain.from_iterable([each.sizes for each in rows])
        return cls(b"".join([each.blob for each in rows]), tuple(sizes))

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[bytes]:
        ends = pairwise(accumulate(self.sizes, initial=0))
        return iter([self.blob[start:end] for start, end in ends])

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def without(self, place: int) -> "NumberRows":
        blob = self.blob
        sizes = self.sizes
        start = sum(self.sizes[:place])
        rest = blob[:start] + blob[start + sizes[place] :]
        return NumberRows(rest, sizes[:place] + sizes[place + 1 :])


def pack(spec: Mapping[str, Any]) -> Packed:
    """Pack an event's `density` object, or what `Density.to_dict` gives.

    Raises ValueError if it holds a number that is not finite.
    """
    kind = spec["kind"]
    if "variables" in spec:
        return Packed(whole_json(spec))
    if kind in SCALARS:
        return Packed(bare_shape(kind), _finite([spec[field] for field in SCALARS[kind]]))
    if kind == "quantiles":
        return Packed(quantile_shape(spec["levels"]), _finite(spec["values"]))
    if kind == "samples" and spec.get("weights") is None:
        return Packed(bare_shape(kind), _finite(spec["values"]))
    if kind == "student_mixture":
        numbers = [*spec["weights"], *spec["locs"], *spec["scales"], spec["df"]]
        return Packed(bare_shape(kind), _finite(numbers))
    if kind == "transformed" and (inner := pack(spec["inner"])).numbers:
        return Packed(transformed_shape(inner.shape, whole_json(spec["domain"])), inner.numbers)
    return Packed(whole_json(spec))


def unpack(shape: str, numbers: bytes) -> dict[str, Any]:
    """Return the density object that `pack` made into this shape and these numbers."""
    spec: dict[str, Any] = from_json(shape)
    return _filled(spec, from_numbers(numbers)) if numbers else spec


@lru_cache(maxsize=16)
def bare_shape(kind: str) -> str:
    """Return the shape of a kind of density that has no fields but its numbers."""
    return f'{{"kind":"{kind}"}}'


def quantile_shape(levels: Iterable[float]) -> str:
    """Return the shape of quantiles at these rising levels."""
    given = tuple(levels)
    return (_quantile_shape if len(given) <= _USUAL_LEVELS else _quantile_shape.__wrapped__)(given)


@lru_cache(maxsize=256)
def transformed_shape(inner: str, domain: str) -> str:
    """Return the shape of a transformed density, from its inner shape and its domain's JSON."""
    return f'{{"kind":"transformed","inner":{inner},"domain":{domain}}}'


def require_finite(numbers: bytes) -> bytes:
    """Return the numbers, or raise ValueError if one of them is not finite."""
    exponents = numbers[7::8]  # each float's top byte, which is one of two for NaN and infinity
    suspect = 0x7F in exponents or 0xFF in exponents
    if suspect and not all(map(isfinite, from_numbers(numbers))):
        raise ValueError("the density holds a number that is not finite")
    return numbers


def to_numbers(values: Iterable[float]) -> bytes:
    return array("d", values).tobytes()


def from_numbers(numbers: bytes) -> list[float]:
    return array("d", numbers).tolist()


def whole_json(spec: Mapping[str, Any]) -> str:
    """Return a whole density as JSON. Raise ValueError if a number in it is not finite."""
    text = to_json(spec).decode()
    return json.dumps(spec, allow_nan=False) if "NaN" in text or "Inf" in text else text


@lru_cache(maxsize=256)
def _quantile_shape(levels: tuple[float, ...]) -> str:
    return whole_json({"kind": "quantiles", "levels": levels})


def _finite(values: list[float]) -> bytes:
    return require_finite(to_numbers(values))


def _filled(spec: dict[str, Any], numbers: list[float]) -> dict[str, Any]:
    kind = spec["kind"]
    if kind in SCALARS:
        return spec | dict(zip(SCALARS[kind], numbers, strict=True))
    if kind == "transformed":
        return spec | {"inner": _filled(spec["inner"], numbers)}
    if kind == "mixture":
        spans = pairwise(accumulate(spec.pop("sizes"), initial=0))
        pairs = zip(spec["components"], spans, strict=True)
        return spec | {"components": [_filled(each, numbers[a:b]) for each, (a, b) in pairs]}
    if kind == "student_mixture":
        size = len(numbers) // 3
        weights, locs, scales = (numbers[n * size : (n + 1) * size] for n in range(3))
        return spec | {"weights": weights, "locs": locs, "scales": scales, "df": numbers[-1]}
    return spec | {"values": numbers}
