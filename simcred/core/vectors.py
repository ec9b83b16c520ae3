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
FETCHED = 16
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

    def prefetch(self, argument: int, further: Any) -> None:
        address = self.builder.bitcast(self.address(argument, further), cgutils.voidptr_t)
        read, into_level_two, data = map(cgutils.int32_t, (0, 2, 1))
        self.llvm("prefetch.p0", ir.VoidType(), address, read, into_level_two, data)

    def llvm(self, name: str, result: Any, *operands: Any) -> Any:
        shape = ir.FunctionType(result, [operand.type for operand in operands])
        function = cgutils.get_or_insert_function(self.builder.module, shape, f"llvm.{name}")
        return self.builder.call(function, operands)


@intrinsic  # type: ignore[untyped-decorator]
def stage_rows(_: Any, values: Any, a: Any, stage: Any, b: Any, stride: Any, rows: Any) -> Any:
    """Copy a WORD of each row, `stride` apart, to consecutive places.

    Returns a word whose bit i is set if value i is not finite in any of the rows.
    """

    def generate(*site: Any) -> Any:
        call = _Call(*site)
        builder, (step, count) = call.builder, call.values[4:]
        zeros = ir.Constant(ir.VectorType(ir.DoubleType(), WORD), None)
        total = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range(builder, count) as loop:
            row, before = call.load(0, WORD, builder.mul(step, loop.index)), builder.load(total)
            place = builder.mul(cgutils.intp_t(WORD), loop.index)
            builder.store(row, call.lanes(2, WORD, place), align=8)
            builder.store(call.llvm(f"fmuladd.v{WORD}f64", zeros.type, row, zeros, before), total)
        wrong = builder.fcmp_unordered("!=", builder.load(total), zeros)
        return builder.bitcast(wrong, ir.IntType(WORD))

    return types.uint64(values, a, stage, b, stride, rows), generate


@intrinsic  # type: ignore[untyped-decorator]
def mark_rows(
    _: Any,
    stage: Any,
    a: Any,
    centres: Any,
    b: Any,
    widths: Any,
    c: Any,
    bits: Any,
    d: Any,
    coming: Any,
    e: Any,
    rows: Any,
    due: Any,
    turn: Any,
) -> Any:
    """For each staged row, set bit i of its word unless |row[i] - centres[i]| < widths[i].

    The word is turned left by `turn` places, and only its bits that are `due` are set. Meanwhile
    FETCHED values of `coming` are asked for with each row. Past its end that does no harm.
    """

    def generate(*site: Any) -> None:
        call = _Call(*site)
        builder, (count, wanted, places) = call.builder, call.values[10:]
        centre, width = call.load(2, WORD), call.load(4, WORD)  # They stay in registers.
        with cgutils.for_range(builder, count) as loop:
            row = call.load(0, WORD, builder.mul(cgutils.intp_t(WORD), loop.index))
            distance = call.llvm(f"fabs.v{WORD}f64", row.type, builder.fsub(row, centre))
            word = builder.bitcast(builder.fcmp_unordered(">=", distance, width), wanted.type)
            word = builder.and_(call.llvm("fshl.i64", word.type, word, word, places), wanted)
            address = call.address(6, loop.index)
            builder.store(builder.or_(builder.load(address), word), address)
            first = builder.mul(cgutils.intp_t(FETCHED), loop.index)
            for line in map(cgutils.intp_t, range(0, FETCHED, 8)):
                call.prefetch(8, builder.add(first, line))

    return types.void(
        stage, a, centres, b, widths, c, bits, d, coming, e, rows, due, turn
    ), generate


@intrinsic  # type: ignore[untyped-decorator]
def weighted_strips(
    _: Any, out: Any, a: Any, table: Any, b: Any, factors: Any, c: Any, stride: Any, length: Any
) -> Any:
    """Set STRIP rows of `out`, `length` apart, each to a strip: a weighted sum of the table's.

    The table has 1 + STRIP_TERMS strips, of which the first has a weight of 1. The other weights
    are `stride` apart in `factors`, with each row's next to the last row's.
    """

    def generate(*site: Any) -> None:
        call = _Call(*site)
        builder, (step, row_step) = call.builder, call.values[6:]
        totals = [call.load(2, STRIP)] * STRIP
        first_lane = ir.Constant(ir.VectorType(cgutils.int32_t, STRIP), None)
        for term in range(STRIP_TERMS):
            weights = call.load(2, STRIP, cgutils.intp_t((term + 1) * STRIP))
            for row, total in enumerate(totals):
                place = builder.add(builder.mul(step, cgutils.intp_t(term)), cgutils.intp_t(row))
                factor = builder.load(call.address(4, place))
                factors = builder.insert_element(total, factor, cgutils.int32_t(0))
                factors = builder.shuffle_vector(factors, factors, first_lane)
                totals[row] = call.llvm(f"fmuladd.v{STRIP}f64", total.type, weights, factors, total)
        for row, total in enumerate(totals):
            place = builder.mul(row_step, cgutils.intp_t(row))
            builder.store(total, call.lanes(0, STRIP, place), align=8)

    return types.void(out, a, table, b, factors, c, stride, length), generate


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
