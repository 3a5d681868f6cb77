"""Interpolation from a patch of cells in a ring of lines, and its adjoint.

The taps along a line are unrolled, so that their weights stay in registers from one line to the next.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from galerecon.transform.kernels.emitters.lanes import Emitted, LanesType, LineType, broadcast

_UNROLLED = 8  # taps at a time: more would leave no registers


def _lines(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Iterator[Any]:
    """Emits the loops. In each body it gives the first cell on a line, the line's weight and the cells' weights."""
    ring, column, point, layout, across, along = values[:6]
    mask, stride, lines, taps = cgutils.unpack_tuple(builder, layout, 4)
    lanes, number = signature.args[0].lanes, column.type

    def weight(table: ir.Value, tap: ir.Value) -> ir.Value:
        data = context.make_array(signature.args[4])(context, builder, table).data
        at = builder.add(builder.mul(tap, number(2 * lanes.width)), point)
        return broadcast(builder, lanes.vector, builder.load(builder.gep(data, [at])))

    with cgutils.for_range_slice(builder, number(0), taps, number(_UNROLLED)) as (first, _):
        done = builder.append_basic_block()
        bodies = [builder.append_basic_block() for _ in range(_UNROLLED)]
        switch = builder.switch(builder.sub(taps, first), bodies[-1])
        for count, body in enumerate(bodies, 1):
            switch.add_case(count, body)
            builder.position_at_end(body)
            weights = [weight(along, builder.add(first, number(tap))) for tap in range(count)]
            with cgutils.for_range(builder, lines) as loop:
                start = builder.mul(builder.and_(builder.add(column, loop.index), mask), stride)
                yield builder.gep(ring, [builder.add(start, first)]), weight(across, loop.index), weights
            builder.branch(done)
        builder.position_at_end(done)


@intrinsic
def from_patch(_: Any, ring: LineType, column: Any, point: Any, layout: Any, across: Any, along: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        number, total = values[1].type, cgutils.alloca_once_value(builder, values[0].type.pointee(None))
        for cells, of_line, weights in _lines(context, builder, signature, values):
            first, *rest = (Emitted.load(builder, cells, number(tap)).scaled(w) for tap, w in enumerate(weights))
            (Emitted.load(builder, total, number(0)) + sum(rest, first).scaled(of_line)).store(total, number(0))
        return builder.load(total)

    return ring.lanes(ring, types.intp, types.intp, layout, across, along), generate


@intrinsic
def onto_patch(
    _: Any, ring: LineType, column: Any, point: Any, layout: Any, across: Any, along: Any, value: LanesType
) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        number, whole = values[1].type, Emitted(builder, *cgutils.unpack_tuple(builder, values[6], 2))
        for cells, of_line, weights in _lines(context, builder, signature, values):
            part = whole.scaled(of_line)
            for tap, weight in enumerate(weights):
                (Emitted.load(builder, cells, number(tap)) + part.scaled(weight)).store(cells, number(tap))

    return types.void(ring, types.intp, types.intp, layout, across, along, value), generate
