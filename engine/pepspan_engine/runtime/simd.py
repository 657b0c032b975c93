"""SIMD vectors as values inside kernels.

The hot loops here are a few vectors long, too short to gain from LLVM's loop vectoriser. These
operations use vectors explicitly, and LLVM maps them to whatever registers the processor has.
Arrays must be one-dimensional and contiguous; `NUMBA_BOUNDSCHECK` covers them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class _Lanes(types.Type):  # type: ignore[misc]
    """The numba type of a vector of `count` elements of `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """The representation of `_Lanes` as an LLVM vector."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, args: Any, count: int) -> tuple[Any, Any]:
    """Return the address of `count` elements of `args[0]` from `args[1]`, and their type."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    start = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (start, builder.add(start, start.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), count)
    return builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer()), vector


def _broadcast(builder: Any, value: Any, count: int) -> Any:
    """Return an LLVM vector with `value` in each of `count` lanes."""
    empty = ir.Constant(ir.VectorType(value.type, count), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), count)(None))


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, count: Any) -> Any:
    """Return `count` (a constant) lanes that all hold `value`, in its type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0], count.literal_value)

    if not isinstance(count, types.IntegerLiteral):
        return None
    return _Lanes(types.unliteral(value), count.literal_value)(value, count), generate


@intrinsic
def load(_: Any, array: Any, start: Any, like: Any) -> Any:
    """Return the elements from `start` as lanes of the type of `like`; integers are widened."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, vector = _address(context, builder, signature, args, like.count)
        loaded = builder.load(address, align=1, typ=vector)
        return loaded if array.dtype == like.dtype else builder.sext(loaded, args[2].type)

    return (like(array, start, like), generate) if _is_flat(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write the lanes to the elements from `start`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, lanes.count)[0], align=1)

    fits = _is_flat(array) and array.dtype == lanes.dtype
    return (types.none(array, start, lanes), generate) if fits else None


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    """Return the sums of integer lanes."""
    return left(left, left), lambda context, builder, signature, args: builder.add(*args)


@intrinsic
def add_saturating(_: Any, left: Any, right: Any) -> Any:
    """Return the sums of integer lanes, clipped to the range of their type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, sign = args[0].type, "s" if left.dtype.signed else "u"
        name = f"llvm.{sign}add.sat.v{left.count}i{left.dtype.bitwidth}"
        kind = ir.FunctionType(vector, [vector, vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return left(left, left), generate


@intrinsic
def as_int8(_: Any, lanes: Any) -> Any:
    """Return wider signed lanes as int8, clipped to its range."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = args[0]
        for beyond, limit in (("<", -128), (">", 127)):
            limits = values.type([limit] * lanes.count)
            values = builder.select(builder.icmp_signed(beyond, values, limits), limits, values)
        return builder.trunc(values, ir.VectorType(ir.IntType(8), lanes.count))

    return _Lanes(types.int8, lanes.count)(lanes), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Return the greater of each pair of integer lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *args), *args)

    return left(left, left), generate


@intrinsic
def at_least(_: Any, left: Any, right: Any) -> Any:
    """Return a bit for each of 64 integer lanes, set where `left` is not below `right`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.icmp_signed if left.dtype.signed else builder.icmp_unsigned
        bits = builder.bitcast(compare(">=", *args), ir.IntType(64))
        # Empty assembly keeps the bits an integer. LLVM would else combine them as a vector of
        # booleans, which it moves lane by lane on processors without AVX-512.
        return builder.asm(ir.FunctionType(bits.type, [bits.type]), "", "=r,0", [bits], False)

    return types.uint64(left, left), generate


@intrinsic
def add_scaled(_: Any, total: Any, lanes: Any, factor: Any) -> Any:
    """Return `total + lanes * factor` for floating-point lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scaled = builder.fmul(
            args[1], _broadcast(builder, args[2], total.count), flags=["contract"]
        )
        return builder.fadd(args[0], scaled, flags=["contract"])

    return total(total, total, total.dtype), generate


@intrinsic
def multiply(_: Any, left: Any, right: Any) -> Any:
    """Return the products of floating-point lanes."""
    return left(left, left), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the number of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load an element into the cache. An index beyond the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        at = builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])
        address, flag = builder.bitcast(at, cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return (types.none(array, index), generate) if _is_flat(array) else None
