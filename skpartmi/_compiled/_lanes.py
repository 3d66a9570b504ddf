"""Loops over short rows, written in vectors, since the compiler will not do that by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_VECTOR, _WORD = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)


class _Arguments:
    """An intrinsic's arrays, by position."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context, self.builder, self.kinds, self.args = context, builder, signature.args, args

    def array(self, argument: int) -> Any:
        kind = self.kinds[argument]
        return self.context.make_array(kind)(self.context, self.builder, self.args[argument])

    def pointer(self, argument: int, *indices: Any) -> Any:
        kind, array = self.kinds[argument], self.array(argument)
        return cgutils.get_item_pointer(self.context, self.builder, kind, array, indices)

    def item(self, argument: int, *indices: Any) -> Any:
        return self.builder.load(self.pointer(argument, *indices))

    def lanes(self, argument: int, *indices: Any) -> Any:
        return self.builder.load(self._vector_at(argument, *indices), align=8)

    def store_lanes(self, vector: Any, argument: int, *indices: Any) -> None:
        self.builder.store(vector, self._vector_at(argument, *indices), align=8)

    def _vector_at(self, argument: int, *indices: Any) -> Any:
        return self.builder.bitcast(self.pointer(argument, *indices), _VECTOR.as_pointer())


def _repeat_lane(builder: Any, vector: Any, lane: int) -> Any:
    picks = ir.VectorType(ir.IntType(32), LANES)([lane] * LANES)
    return builder.shuffle_vector(vector, vector, picks)


def _spread(builder: Any, value: Any) -> Any:
    return _repeat_lane(builder, builder.insert_element(_VECTOR(None), value, _WORD(0)), 0)


@intrinsic
def sum_and_max_lanes(
    typing_context: Any, table: Any, lane: Any, picks: Any, rows: Any, factors: Any, out: Any
) -> Any:
    """For `LANES` values of k from `lane`, and over each t in `picks`, set

    ``out[0, k]`` to the sum of ``factors[t] * table[rows[t], 0, k]``, and
    ``out[1, k]`` to the largest ``factors[t] * table[rows[t], 1, k]``, or zero.
    """
    ints, floats = types.int64[::1], types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        given = _Arguments(context, builder, signature, args)
        total, top = (cgutils.alloca_once_value(builder, _VECTOR([0.0] * LANES)) for _ in range(2))
        with cgutils.for_range(builder, given.array(2).nitems) as loop:
            pick = given.item(2, loop.index)
            row, factor = given.item(3, pick), _spread(builder, given.item(4, pick))
            summed, compared = (
                builder.fmul(factor, given.lanes(0, row, _WORD(half), args[1])) for half in range(2)
            )
            builder.store(builder.fadd(builder.load(total), summed), total)
            is_larger = builder.fcmp_ordered(">", compared, builder.load(top))
            builder.store(builder.select(is_larger, compared, builder.load(top)), top)
        for half, result in enumerate([total, top]):
            given.store_lanes(builder.load(result), 5, _WORD(half), args[1])

    signature = types.none(floats[:, :, ::1], types.int64, ints, ints, floats[::1], floats[:, ::1])
    return signature, generate


@intrinsic
def solve_lanes(
    typing_context: Any, strip: Any, start: Any, scale: Any, wanted: Any, out: Any
) -> Any:
    """Solve ``L @ out == scale * wanted`` for `LANES` more entries, given the `start` before them.

    L has a unit diagonal. ``strip[LANES * k + i]`` is ``L[start + i, k]`` below that diagonal, and
    zero on it and above.
    """
    floats = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        given, first = _Arguments(context, builder, signature, args), args[1]

        def less(vector: Any, factor: Any, k: Any) -> Any:
            column = given.lanes(0, builder.mul(k, _WORD(LANES)))
            return builder.fsub(vector, builder.fmul(factor, column))

        initial = builder.fmul(_spread(builder, args[2]), given.lanes(3, first))
        # Several sums, so that a term need not wait for the one before it.
        starts = [initial, *[_VECTOR([0.0] * LANES)] * 3]
        sums = [cgutils.alloca_once_value(builder, vector) for vector in starts]
        with cgutils.for_range_slice(builder, _WORD(0), first, _WORD(len(sums))) as (base, _):
            for offset, total in enumerate(sums):
                k = builder.add(base, _WORD(offset))
                builder.store(
                    less(builder.load(total), _spread(builder, given.item(4, k)), k), total
                )
        a, b, c, d = map(builder.load, sums)
        result = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        for lane in range(LANES - 1):
            result = less(
                result, _repeat_lane(builder, result, lane), builder.add(first, _WORD(lane))
            )
        given.store_lanes(result, 4, first)

    return types.none(floats, types.int64, types.float64, floats, floats), generate
