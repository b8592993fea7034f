"""Number types for compiled kernels: a tile, which is a 4×4 matrix, and a part of 4 numbers.

Each is an LLVM vector, row by row, so `c - a @ b` stays in registers and runs as a few SIMD
instructions on any processor. An array of them is flat, and is indexed by the tile or by the part.
"""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

SIDE = 4  # the unknowns of a bus: two of its voltage, and the multipliers of its two balances
AREA = SIDE * SIDE
_FUSED = ["contract"]  # lets a product and a sum become one instruction
_KEEP_DATA_FOR_READING = (0, 3, 1)  # the flags of llvm.prefetch


class _MatrixType(types.Type):
    def __init__(self, columns: int) -> None:
        super().__init__(name=f"Matrix{SIDE}x{columns}")
        self.columns, self.vector = columns, ir.VectorType(ir.DoubleType(), SIDE * columns)
        self.places = [(row, column) for row in range(SIDE) for column in range(columns)]


TILE, PART = _MatrixType(SIDE), _MatrixType(1)


@register_model(_MatrixType)
class _MatrixModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _MatrixType) -> None:
        super().__init__(manager, kind, kind.vector)


def _picked(builder: Any, vector: Any, indices: Iterable[int]) -> Any:
    """These numbers of the vector. An index past its end gives zero."""
    chosen = list(indices)
    mask = ir.VectorType(ir.IntType(32), len(chosen))(chosen)
    return builder.shuffle_vector(vector, vector.type(None), mask)


def _right_type(_context: Any) -> Any:
    return lambda a, b: b if isinstance(a, _MatrixType) and isinstance(b, _MatrixType) else None


type_callable(operator.matmul)(_right_type)
type_callable(operator.sub)(_right_type)


@lower_builtin(operator.matmul, _MatrixType, _MatrixType)
def _product(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The sum over k of column k of the tile times row k of the other."""
    kind, terms = signature.return_type, []
    for k in range(SIDE):
        left = _picked(builder, values[0], (SIDE * i + k for i, _ in kind.places))
        right = _picked(builder, values[1], (kind.columns * k + j for _, j in kind.places))
        terms.append(builder.fmul(left, right, flags=_FUSED))
    return reduce(lambda total, term: builder.fadd(total, term, flags=_FUSED), terms)


@lower_builtin(operator.sub, _MatrixType, _MatrixType)
def _difference(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.fsub(*values, flags=_FUSED)


def _rearrangement(source: _MatrixType, indices: list[int]) -> Any:
    @intrinsic
    def rearrange(_typing: Any, matrix: Any) -> Any:  # noqa: ARG001
        return TILE(source), lambda _c, builder, _s, values: _picked(builder, values[0], indices)

    return rearrange


transposed = _rearrangement(TILE, [SIDE * j + i for i, j in TILE.places])
diagonal = _rearrangement(PART, [i if i == j else SIDE for i, j in TILE.places])
"""The tile with this part on its diagonal."""


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: _MatrixType) -> Any:
    """The address that the arguments (array, index, ...) stand for."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, kind.vector.as_pointer()), [index])


def _loader(kind: _MatrixType) -> Any:
    @intrinsic
    def load(_typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_pointer(context, builder, signature, values, kind), align=8)

        return (kind(array, index), generate) if array.layout == "C" else None

    return load


tile, part = _loader(TILE), _loader(PART)


@intrinsic
def put(_typing: Any, array: Any, index: Any, matrix: Any) -> Any:
    """Write a tile to an array of tiles, or a part to one of parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values, matrix), align=8)
        return context.get_dummy_value()

    return (types.void(array, index, matrix), generate) if array.layout == "C" else None


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Ask for this number of an array to be brought into the cache, and do not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        offset = context.cast(builder, values[1], signature.args[1], types.intp)
        address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
        arguments = [address, *map(ir.IntType(32), _KEEP_DATA_FOR_READING)]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), arguments
        )
        return context.get_dummy_value()

    return types.void(array, index), generate
