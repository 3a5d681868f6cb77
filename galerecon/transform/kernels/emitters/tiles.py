"""Transpositions of square tiles of numbers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from galerecon.transform.kernels.emitters.lanes import LanesType, shuffle


def transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """Swap each bit of the row's number with that bit of the column's. There are as many columns as rows."""
    width, bit = rows[0].type.count, len(rows) // 2
    while bit:
        span = bit * width // len(rows)
        low = [width + i - span if i & span else i for i in range(width)]
        high = [pick + span for pick in low]
        rows = [shuffle(builder, rows[r & ~bit], rows[r | bit], high if r & bit else low) for r in range(len(rows))]
        bit //= 2
    return rows


def _tile_mover(into_lanes: bool) -> Any:
    @intrinsic
    def move(_: Any, images: types.Array, start: Any, packed: types.Array, at: Any) -> Any:
        lanes = LanesType(images.dtype)

        def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
            apart, together = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2))
            count, length = (builder.extract_value(apart.shape, axis) for axis in (0, 1))
            number, pointer = count.type, lanes.vector.as_pointer()
            rows, columns = [], []
            for lane in map(number, range(lanes.width)):
                # Spare lanes repeat the first image, so they compute and store exactly what it does.
                image = builder.select(builder.icmp_signed("<", lane, count), lane, number(0))
                row = builder.gep(apart.data, [builder.add(builder.mul(image, length), values[1])])
                rows.append(builder.bitcast(row, pointer))
                columns.append(builder.gep(builder.bitcast(together.data, pointer), [builder.add(values[3], lane)]))
            sources, targets = (rows, columns) if into_lanes else (columns, rows)
            tile = transposed(builder, [builder.load(source, align=4) for source in sources])
            for vector, target in reversed(list(zip(tile, targets, strict=True))):
                builder.store(vector, target, align=4)

        return types.void(images, types.intp, packed, types.intp), generate

    return move


pack_tile, unpack_tile = _tile_mover(True), _tile_mover(False)
