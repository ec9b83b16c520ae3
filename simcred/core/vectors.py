"""Vector operations for the kernels, where LLVM does not find them in a plain loop.

They are written as LLVM vectors, which it lowers to whatever the processor has. Each array comes
with a flat offset into it, and no bounds are checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORD = 64
STRIP = 8
STRIP_TERMS = 16


class _Call:
    """The arguments of one use of an intrinsic, while its code is generated."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.context, self.builder = context, builder
        self.types, self.values = signature.args, arguments

    def address(self, argument: int, further: Any = None) -> Any:
        array = self.context.make_array(self.types[argument])
        data = array(self.context, self.builder, self.values[argument]).data
        start = self.builder.gep(data, [self.values[argument + 1]])
        return start if further is None else self.builder.gep(start, [further])

    def lanes(self, argument: int, count: int, further: Any = None) -> Any:
        vector = ir.VectorType(ir.DoubleType(), count)
        return self.builder.bitcast(self.address(argument, further), vector.as_pointer())

    def load(self, argument: int, count: int, further: Any = None) -> Any:
        return self.builder.load(self.lanes(argument, count, further), align=8)

    def llvm(self, name: str, result: Any, *operands: Any) -> Any:
        shape = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, shape, f"llvm.{name}")
        return self.builder.call(function, operands)


@intrinsic  # type: ignore[untyped-decorator]
def within(_: Any, values: Any, a: Any, centres: Any, b: Any, widths: Any, c: Any) -> Any:
    """A word whose bit i is |values[a + i] - centres[b + i]| < widths[c + i]."""

    def generate(*site: Any) -> Any:
        call = _Call(*site)
        difference = call.builder.fsub(call.load(0, WORD), call.load(2, WORD))
        distance = call.llvm(f"fabs.v{WORD}f64", difference.type, difference)
        bits = call.builder.fcmp_ordered("<", distance, call.load(4, WORD))
        return call.builder.bitcast(bits, ir.IntType(WORD))

    return types.uint64(values, a, centres, b, widths, c), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, values: Any, a: Any) -> Any:
    """Ask for the cache line of values[a]. Past the array's end it does no harm."""

    def generate(*site: Any) -> None:
        call = _Call(*site)
        address = call.builder.bitcast(call.address(0), cgutils.voidptr_t)
        read, into_level_two, data = map(cgutils.int32_t, (0, 2, 1))
        call.llvm("prefetch.p0", ir.VoidType(), address, read, into_level_two, data)

    return types.void(values, a), generate


@intrinsic  # type: ignore[untyped-decorator]
def weighted_strip(
    _: Any, out: Any, a: Any, table: Any, b: Any, factors: Any, c: Any, stride: Any
) -> Any:
    """Set out[a : a + STRIP] to the table's first row plus its others, each times a factor.

    The table has 1 + STRIP_TERMS rows of STRIP, and the factors are `stride` apart.
    """

    def generate(*site: Any) -> None:
        call = _Call(*site)
        builder, total = call.builder, call.load(2, STRIP)
        first_lane = ir.Constant(ir.VectorType(cgutils.int32_t, STRIP), None)
        for term in range(STRIP_TERMS):
            factor = builder.load(
                call.address(4, builder.mul(call.values[6], cgutils.intp_t(term)))
            )
            factors = builder.insert_element(total, factor, cgutils.int32_t(0))
            factors = builder.shuffle_vector(factors, factors, first_lane)
            weights = call.load(2, STRIP, cgutils.intp_t((term + 1) * STRIP))
            total = call.llvm(f"fmuladd.v{STRIP}f64", total.type, weights, factors, total)
        builder.store(total, call.lanes(0, STRIP), align=8)

    return types.void(out, a, table, b, factors, c, stride), generate


@intrinsic  # type: ignore[untyped-decorator]
def summed_strips(
    _: Any, out: Any, a: Any, table: Any, b: Any, factors: Any, c: Any, stride: Any, count: Any
) -> Any:
    """Set out[a : a + STRIP] to the sum of `count` strips of the table, each times a factor.

    The strips are `stride` apart, and the factors are consecutive.
    """

    def generate(*site: Any) -> None:
        call = _Call(*site)
        builder, zeros = call.builder, ir.Constant(ir.VectorType(ir.DoubleType(), STRIP), None)
        first_lane = ir.Constant(ir.VectorType(cgutils.int32_t, STRIP), None)
        total = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range(builder, call.values[7]) as loop:
            factor = builder.load(call.address(4, loop.index))
            factors = builder.insert_element(zeros, factor, cgutils.int32_t(0))
            factors = builder.shuffle_vector(factors, factors, first_lane)
            strip = call.load(2, STRIP, builder.mul(call.values[6], loop.index))
            added = call.llvm(
                f"fmuladd.v{STRIP}f64", zeros.type, strip, factors, builder.load(total)
            )
            builder.store(added, total)
        builder.store(builder.load(total), call.lanes(0, STRIP), align=8)

    return types.void(out, a, table, b, factors, c, stride, count), generate
