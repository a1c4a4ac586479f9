"""Vectors of `LANES` numbers, which a kernel can compute with as if each were one number.

Each lane belongs to one particle or chain. A loop over lanes does not vectorise when it reads
and writes rows of one array, since the compiler cannot rule out an overlap. These values are
LLVM vectors, so they always compile to the processor's widest instructions.

They exist only inside kernels, and come from C-contiguous arrays of shape (rows, LANES).
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .arrays import Floats, kernel

LANES = 32

Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
_ROWS = types.float64[:, ::1]
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@kernel
def empty_rows(count: int) -> Floats:
    """Allocate (count, LANES) aligned to a cache line, where vectors load twice as fast."""
    spare = np.empty(count * LANES + 8)
    first = -np.int64(spare.ctypes.data) % 64 // 8
    return spare[first : first + count * LANES].reshape(count, LANES)


def _address(context: Any, builder: Any, array: Any, row: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit code that broadcasts a number to every lane. A vector is passed through."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a code generator that applies `emit(builder, *vectors)` to lanes or numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return generate


def _load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, *values), align=8)

    return _LANES(_ROWS, types.intp), generate


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(context, builder, values[2], value)
        builder.store(vector, _address(context, builder, *values[:2]), align=8)

    return types.none(_ROWS, types.intp, value), generate


def _sqrt(typing: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(root, [vector])

    return _LANES(value), _lanewise(emit)


def _where_positive(typing: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, vector: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", vector, _VECTOR(None)), *choices)

    return _LANES(test, then, otherwise), _lanewise(emit)


def _interpolate(typing: Any, table: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        cells = builder.fptosi(values[1], ir.VectorType(ir.IntType(64), LANES))
        low = high = _VECTOR(None)
        for lane in map(ir.IntType(32), range(LANES)):
            address = builder.gep(data, [builder.extract_element(cells, lane)])
            above = builder.gep(address, [ir.IntType(32)(1)])
            low = builder.insert_element(low, builder.load(address), lane)
            high = builder.insert_element(high, builder.load(above), lane)
        fraction = builder.fsub(values[1], builder.sitofp(cells, _VECTOR))
        return builder.fadd(low, builder.fmul(fraction, builder.fsub(high, low)))

    return _LANES(types.float64[::1], _LANES), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    """Overload Python operators on lanes with one LLVM instruction."""

    def typed(typing: Any, a: Any, b: Any) -> Any:
        def emit(builder: Any, *vectors: Any) -> Any:
            return getattr(builder, instruction)(*vectors, flags=["contract"])

        return _LANES(a, b), _lanewise(emit)

    operate = intrinsic(typed)
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: operate(a, b)) if _LANES in (a, b) else None)


load = intrinsic(_load)
"""load(array, row) reads one row of an array as lanes."""
store = intrinsic(_store)
"""store(array, row, value) writes lanes, or one number, to a row of an array."""
sqrt = intrinsic(_sqrt)
where_positive = intrinsic(_where_positive)
"""where_positive(test, then, otherwise) chooses lane by lane, by whether test > 0."""
interpolate = intrinsic(_interpolate)
"""interpolate(table, place) reads between entries. It assumes 0 <= place < len(table) - 1."""

_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
