"""Sixteen neighbouring pixels as one value, for the solver's innermost loops.

The compiler vectorises a stencil only in several passes through memory. With these, one pass keeps
a pixel's neighbours in registers. LLVM maps them to whatever vector unit the machine has.
Measured with AVX-512, applying S to a tile is twice as fast as plain numba loops over rows.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

_INDEX = ir.IntType(32)
_MASKS_ARE_FREE = binding.get_host_cpu_features().get("avx512f", False)


class _Lanes(types.Type):
    def __init__(self, real: Any) -> None:
        self.real = real
        super().__init__(f"Lanes({real})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        vector = ir.VectorType(manager.lookup(kind.real).get_value_type(), LANES)
        super().__init__(manager, kind, vector)  # type: ignore[no-untyped-call, unused-ignore]


def _intrinsic(define: Callable[..., Any]) -> Callable[..., Any]:
    """Kernels call the result without the definition's first argument."""
    return cast(Callable[..., Any], intrinsic(define))


def _numbers(kind: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(kind, LANES), list(values))


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _numbers(_INDEX, [0] * LANES))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address of plane[y, x], whether to do without a mask, and the lanes inside the row."""
    kind = signature.args[0]
    plane = context.make_array(kind)(context, builder, arguments[0])
    y, x = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
    width = builder.extract_value(plane.shape, 1)
    first = builder.gep(plane.data, [builder.add(builder.mul(y, width), x)])
    vector = context.get_value_type(_Lanes(kind.dtype))
    fits = builder.icmp_signed("<=", builder.add(x, x.type(LANES)), width)
    whole = builder.and_(fits, builder.icmp_signed(">=", x, x.type(0)))
    start, end = (_repeated(builder, builder.trunc(each, _INDEX)) for each in (x, width))
    inside = builder.icmp_unsigned("<", builder.add(start, _numbers(_INDEX, range(LANES))), end)
    unmasked = cgutils.false_bit if _MASKS_ARE_FREE else whole
    return builder.bitcast(first, vector.as_pointer()), unmasked, inside


def _is_plane(kind: Any) -> bool:
    return bool(kind.ndim == 2 and kind.layout == "C")


@_intrinsic
def load(typing_context: Any, plane: Any, y: Any, x: Any) -> Any:
    """plane[y, x : x + LANES], with zeros beyond either end of the row. `y` is not checked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, whole, inside = _locate(context, builder, signature, arguments)
        vector = context.get_value_type(signature.return_type)
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(builder.load(address, align=4), result)
            with otherwise:
                name = f"llvm.masked.load.v{LANES}f{plane.dtype.bitwidth}.p0"
                some = _call(builder, name, vector, address, _INDEX(4), inside, vector(None))
                builder.store(some, result)
        return builder.load(result)

    return (_Lanes(plane.dtype)(plane, y, x), build) if _is_plane(plane) else None


@_intrinsic
def store(typing_context: Any, plane: Any, y: Any, x: Any, value: Any) -> Any:
    """The reverse of `load`. Lanes beyond the row are dropped."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, whole, inside = _locate(context, builder, signature, arguments)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(arguments[3], address, align=4)
            with otherwise:
                name = f"llvm.masked.store.v{LANES}f{plane.dtype.bitwidth}.p0"
                _call(builder, name, ir.VoidType(), arguments[3], address, _INDEX(4), inside)

    fitting = _is_plane(plane) and value.real == plane.dtype
    return (types.void(plane, y, x, value), build) if fitting else None


@_intrinsic
def zeros(typing_context: Any, like: Any) -> Any:
    """Zeros of an array's type."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return _Lanes(like.dtype)(like), build


@_intrinsic
def trailing(typing_context: Any, earlier: Any, value: Any, side: Any) -> Any:
    """The len(side) columns that end at each lane, from the left. `earlier` precedes `value`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = range(LANES + 1 - len(side), LANES + 1)
        picks = (_numbers(_INDEX, range(start, start + LANES)) for start in starts)
        columns = [builder.shuffle_vector(*arguments[:2], pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(value, len(side))(earlier, value, side), build


@_intrinsic
def total(typing_context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for step in (8, 4, 2, 1):
            partners = _numbers(_INDEX, (lane ^ step for lane in range(LANES)))
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, _INDEX(0))

    return value.real(value), build


@_intrinsic
def positive_part(typing_context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = arguments[0].type(None)
        return builder.select(builder.fcmp_ordered(">", arguments[0], zero), arguments[0], zero)

    return value(value), build


def _define(instruction: str, *operations: Any) -> None:
    """Arithmetic between lanes, or with a number, which takes the lanes' precision."""

    def result_type(left: Any, right: Any) -> Any:
        kinds = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), _Lanes) else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = signature.return_type.real
        operands = (
            value
            if isinstance(kind, _Lanes)
            else _repeated(builder, context.cast(builder, value, kind, real))
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        return getattr(builder, instruction)(*operands)

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(operation, *kinds)(build)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
