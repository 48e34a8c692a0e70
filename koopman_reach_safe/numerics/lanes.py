"""Eight numbers side by side, as one value in a Numba kernel.

LLVM vectorises no loop this short, so these are its vector instructions by name. Operators work on
each lane, and a number stands for itself in all. A comparison gives a mask for `where`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from koopman_reach_safe.numerics.compiled import extending, types

WIDTH = 8
# In bytes.
_CACHE_LINE = 64


def aligned(size: int, dtype: Any) -> Any:
    """Return an empty array that begins a cache line, with room for a strip beyond each end."""
    room = np.empty(size + 2 * WIDTH + _CACHE_LINE, dtype)[WIDTH:]
    return room[-room.ctypes.data % _CACHE_LINE // room.itemsize :][:size]


def _vector(lane: Any) -> Any:
    return ir.VectorType(lane, WIDTH)


_DOUBLES, _WORDS = _vector(ir.DoubleType()), _vector(ir.IntType(32))


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type for the two below."""


_LANES, _MASK = _Vector('lanes'), _Vector('mask')


@extending.register_model(_Vector)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _LANES else _vector(ir.IntType(1)))


def _in_all(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_vector(number.type)(None), number, _WORDS.element(0))
    return builder.shuffle_vector(first, first, _WORDS(None))


def _operation(result: Any, build: Callable[..., Any], *kinds: Any) -> Any:
    """Return the signature and the code of an operation on lanes, masks and numbers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        operands = [
            _in_all(builder, context.cast(builder, value, kind, types.float64))
            if isinstance(kind, types.Number)
            else value
            for value, kind in zip(values, kinds, strict=True)
        ]
        return build(builder, *operands)

    return result(*kinds), generate


def _define(symbol: Callable[..., Any], result: Any, build: Callable[..., Any]) -> None:
    operation = extending.intrinsic(lambda _, a, b: _operation(result, build, a, b))
    extending.overload(symbol)(
        lambda a, b: (lambda a, b: operation(a, b)) if {a, b} & {_LANES, _MASK} else None
    )


_FUSED = ('contract',)
_define(operator.add, _LANES, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, _LANES, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, _LANES, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.truediv, _LANES, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.lt, _MASK, lambda builder, a, b: builder.fcmp_ordered('<', a, b))
_define(operator.gt, _MASK, lambda builder, a, b: builder.fcmp_ordered('>', a, b))
_define(operator.and_, _MASK, lambda builder, a, b: builder.and_(a, b))


def _access(signature: Any, dtypes: set[Any], build: Callable[..., Any]) -> Any:
    """Return the signature and the code of an operation on an array, from some element on."""
    array = signature.args[0]

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.gep(
            context.make_array(array)(context, builder, values[0]).data, [values[1]]
        )
        lanes = _vector(context.get_data_type(array.dtype))
        return build(builder, builder.bitcast(first, lanes.as_pointer()), *values[2:])

    return (signature, generate) if array.dtype in dtypes and array.is_c_contig else None


def _load(builder: Any, place: Any) -> Any:
    lanes = builder.load(place, align=4)
    return lanes if lanes.type == _DOUBLES else builder.fpext(lanes, _DOUBLES)


def _store(builder: Any, place: Any, lanes: Any) -> Any:
    builder.store(lanes, place, align=4)
    return lanes


def _unflagged(builder: Any, place: Any, bit: Any) -> Any:
    flags = builder.and_(builder.load(place, align=4), _in_all(builder, bit))
    return builder.icmp_unsigned('==', flags, _WORDS(None))


def _least(builder: Any, lanes: Any) -> Any:
    half = WIDTH // 2
    while half:
        other = builder.shuffle_vector(lanes, lanes, _WORDS([at ^ half for at in range(WIDTH)]))
        lanes = builder.select(builder.fcmp_ordered('<', lanes, other), lanes, other)
        half //= 2
    return builder.extract_element(lanes, _WORDS.element(0))


def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
    function = builder.module.declare_intrinsic('llvm.prefetch', [pointer], kind)
    place = builder.bitcast(builder.gep(array.data, [values[1]]), pointer)
    builder.call(function, [place, word(0), word(3), word(1)])  # to read, to keep, as data
    return context.get_dummy_value()


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


def _lowest_bit(context: Any, builder: Any, _: Any, values: Any) -> Any:
    return builder.cttz(values[0], ir.IntType(1)(1))


# These three take a flat array and the index of the first lane, and check no bounds.
load = extending.intrinsic(
    lambda _, array, first: _access(
        _LANES(array, types.intp), {types.float32, types.float64}, _load
    )
)
store = extending.intrinsic(
    lambda _, array, first, lanes: _access(
        _LANES(array, types.intp, _LANES), {types.float64}, _store
    )
)
unflagged = extending.intrinsic(
    lambda _, array, first, bit: _access(
        _MASK(array, types.intp, types.uint32), {types.uint32}, _unflagged
    )
)
# This has an element brought into the cache. An index beyond the array does no harm.
prefetch = extending.intrinsic(lambda _, array, index: (types.none(array, types.intp), _prefetch))
spread = extending.intrinsic(lambda _, number: _operation(_LANES, lambda _, a: a, number))
least = extending.intrinsic(lambda _, lanes: _operation(types.float64, _least, lanes))
# A mask as an integer whose lowest bit is the first lane, and the number of the lowest that is set.
bits = extending.intrinsic(lambda _, mask: _operation(types.int64, _bits, mask))
lowest_bit = extending.intrinsic(lambda _, word: (types.int64(types.int64), _lowest_bit))
where = extending.intrinsic(
    lambda _, mask, a, b: _operation(_LANES, ir.IRBuilder.select, mask, a, b)
)
