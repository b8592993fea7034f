"""A number type for compiled kernels that holds eight scenarios side by side.

`Lanes` is an LLVM vector, so a kernel written with it reads like scalar code and runs as SIMD
instructions on any processor. In arrays the scenarios are the innermost axis.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from gridbound.cases.arrays import Floats
from gridbound.cases.compiling import compiled

Decorator = Callable[[Callable[..., Any]], Any]
Emit = Callable[[Any, Any, Any], Any]

WIDTH = 8  # doubles in a cache line of 64 bytes, and in the widest vector register
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def kernel(function: Callable[..., Any]) -> Any:
    return compiled(function, no_cfunc_wrapper=True)


inlined: Decorator = njit(forceinline=True, error_model="numpy")
# Only for kernels to call. With no entry from Python and no allocation, it compiles sooner.
subroutine: Decorator = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def empty(*shape: int) -> Floats:
    """An array of lanes that starts on a cache line."""
    size = int(np.prod(shape)) * WIDTH
    buffer = np.empty(size + WIDTH)
    skip = -buffer.ctypes.data // buffer.itemsize % WIDTH
    return buffer[skip : skip + size].reshape(*shape, WIDTH)


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Lanes as they are, or a number copied into every lane."""
    if kind == LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _generator(emit: Emit) -> Callable[..., Any]:
    """numba's code generator for an operation whose operands are lanes or numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_widened(context, builder, *operand) for operand in operands))

    return generate


def _binary(emit: Emit) -> Any:
    @intrinsic
    def operation(_typing: Any, a: Any, b: Any) -> Any:
        return LANES(a, b), _generator(emit)

    return operation


def _arithmetic(instruction: str, *operators: Any) -> None:
    """Emitted in place: an `overload` would compile a function for each pair of types."""
    generate = _generator(lambda build, a, b: getattr(build, instruction)(a, b, flags=["contract"]))
    for symbol in operators:
        type_callable(symbol)(lambda _context: lambda a, b: LANES if LANES in (a, b) else None)
        for kinds in (_LanesType, _LanesType), (_LanesType, types.Any), (types.Any, _LanesType):
            lower_builtin(symbol, *kinds)(generate)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _first(_builder: Any, a: Any, _b: Any) -> Any:
    return a


def _larger(builder: Any, a: Any, b: Any) -> Any:
    is_nan = builder.fcmp_unordered("uno", a, a)
    return builder.select(builder.or_(builder.fcmp_ordered(">", a, b), is_nan), a, b)


def _signed(builder: Any, a: Any, b: Any) -> Any:
    is_negative = builder.fcmp_ordered("<", b, _VECTOR([0.0] * WIDTH))
    return builder.select(is_negative, builder.fneg(a), a)


splat = _binary(_first)
"""splat(x, 0): the number x in every lane."""
larger = _binary(_larger)
"""The larger in each lane; NaN if either is."""
signed = _binary(_signed)
"""The first, negated where the second is negative."""


def _pointers(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """The addresses of the `count` vectors in a row, given the arguments (array, row, ...)."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(
        builder.bitcast(array.data, _VECTOR.as_pointer()), [builder.mul(row, row.type(count))]
    )
    return [builder.gep(first, [row.type(k)]) for k in range(count)]


def _loader(count: int) -> Any:
    @intrinsic
    def load(_typing: Any, array: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _pointers(context, builder, signature, values, count)
            loaded = [builder.load(pointer, align=8) for pointer in pointers]
            return context.make_tuple(builder, signature.return_type, loaded)

        return (types.UniTuple(LANES, count)(array, row), generate) if array.layout == "C" else None

    return load


pair = _loader(2)
"""Row i of an array of shape (n, 2, WIDTH)."""
quad = _loader(4)
"""Row i of an array of shape (n, 4, WIDTH)."""


@intrinsic
def store(_typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write a tuple of lanes to row i of an array of shape (n, len(tuple), WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for k, pointer in enumerate(_pointers(context, builder, signature, values, len(lanes))):
            builder.store(builder.extract_value(values[2], k), pointer, align=8)
        return context.get_dummy_value()

    return (types.void(array, row, lanes), generate) if array.layout == "C" else None
