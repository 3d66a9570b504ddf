"""A loop over short rows, written in vectors, since the compiler will not do that by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8


@intrinsic
def sum_and_max_lanes(
    typing_context: Any, table: Any, lane: Any, picks: Any, rows: Any, factors: Any, out: Any
) -> Any:
    """For `LANES` values of k from `lane`, and over each t in `picks`, set

    ``out[0, k]`` to the sum of ``factors[t] * table[rows[t], 0, k]``, and
    ``out[1, k]`` to the largest ``factors[t] * table[rows[t], 1, k]``, or zero.
    """
    ints, floats = types.int64[::1], types.float64
    vector, word = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def pointer(argument: int, *indices: Any) -> Any:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, args[argument])
            return cgutils.get_item_pointer(context, builder, kind, array, indices)

        def lanes(argument: int, *indices: Any) -> Any:
            return builder.bitcast(pointer(argument, *indices, args[1]), vector.as_pointer())

        total, top = (cgutils.alloca_once_value(builder, vector([0.0] * LANES)) for _ in range(2))
        n_picks = context.make_array(ints)(context, builder, args[2]).nitems
        with cgutils.for_range(builder, n_picks) as loop:
            pick = builder.load(pointer(2, loop.index))
            row, factor = builder.load(pointer(3, pick)), builder.load(pointer(4, pick))
            spread = vector(None)
            for place in range(LANES):
                spread = builder.insert_element(spread, factor, word(place))
            summed, compared = (
                builder.fmul(spread, builder.load(lanes(0, row, word(half)), align=8))
                for half in range(2)
            )
            builder.store(builder.fadd(builder.load(total), summed), total)
            is_larger = builder.fcmp_ordered(">", compared, builder.load(top))
            builder.store(builder.select(is_larger, compared, builder.load(top)), top)
        for half, result in enumerate([total, top]):
            builder.store(builder.load(result), lanes(5, word(half)), align=8)

    signature = types.none(floats[:, :, ::1], types.int64, ints, ints, floats[::1], floats[:, ::1])
    return signature, generate
