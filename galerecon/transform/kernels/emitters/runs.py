"""The type `Run`, and the shuffles between separate images, runs and lanes."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from galerecon.transform.kernels.emitters.lanes import Emitted, LanesType, LineType, advance, define, shuffle
from galerecon.transform.kernels.emitters.tiles import transposed

NUMBER = ir.IntType(64)


class RunType(types.Type):
    def __init__(self, lanes: LanesType, images: int) -> None:
        self.lanes, self.images = lanes, images
        self.strip = lanes.width // images
        self.is_line = self.strip == 1  # then its elements are `Lanes`; otherwise they are plain complex numbers
        self.element = ir.ArrayType(lanes.vector.element, 2 * images)
        super().__init__(f"Run({lanes.real}, {images})")

    def load(self, builder: ir.IRBuilder, at: ir.Value, vector: int = 0) -> ir.Value:
        return builder.load(self._address(builder, at, vector), align=4)

    def store(self, builder: ir.IRBuilder, value: ir.Value, at: ir.Value, vector: int = 0) -> None:
        builder.store(value, self._address(builder, at, vector), align=4)

    def load_cell(self, builder: ir.IRBuilder, at: ir.Value) -> Emitted:
        vectors = self.load(builder, at), self.load(builder, at, 1)
        return Emitted(builder, *vectors) if self.is_line else _parted(builder, *vectors)

    def store_cell(self, builder: ir.IRBuilder, cell: Emitted, at: ir.Value) -> None:
        for i, vector in enumerate((cell.re, cell.im) if self.is_line else _joined(builder, cell)):
            self.store(builder, vector, at, i)

    def _address(self, builder: ir.IRBuilder, at: ir.Value, vector: int) -> ir.Value:
        return builder.gep(builder.bitcast(at, self.lanes.vector.as_pointer()), [NUMBER(vector)])


@register_model(RunType)
class _RunModel(models.PrimitiveModel):
    def __init__(self, manager: Any, run: RunType) -> None:
        super().__init__(manager, run, run.element.as_pointer())


def _parted(builder: ir.IRBuilder, low: ir.Value, high: ir.Value) -> Emitted:
    """Real and imaginary parts apart, in the order of lanes that keeps each number in its half of the register."""
    return Emitted(builder, *(shuffle(builder, low, high, picks) for picks in _parting(low.type.count)))


def _joined(builder: ir.IRBuilder, lanes: Emitted) -> list[ir.Value]:
    width = lanes.re.type.count
    order = [pick for picks in _parting(width) for pick in picks]
    return [shuffle(builder, lanes.re, lanes.im, [order.index(at + i) for i in range(width)]) for at in (0, width)]


def _parting(width: int) -> list[list[int]]:
    starts = 0, width, width // 2, width + width // 2
    return [[start + i for start in starts for i in range(part, width // 2, 2)] for part in (0, 1)]


@intrinsic
def run_of(_: Any, line: LineType, block: types.UniTuple) -> Any:
    run = RunType(line.lanes, len(block))
    return run(line, block), lambda context, builder, _, values: builder.bitcast(values[0], run.element.as_pointer())


@intrinsic
def strip_width(_: Any, run: RunType) -> Any:
    return types.intp(run), lambda *_: NUMBER(run.strip)


@intrinsic
def image_count(_: Any, run: RunType) -> Any:
    return types.intp(run), lambda *_: NUMBER(run.images)


@intrinsic
def gather(_: Any, line: LineType, run: RunType, apart: types.Integer) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        starts, half = _starts(builder, run, *values[1:]), run.strip // 2
        if run.is_line:
            run.load_cell(builder, starts[0]).store(values[0], NUMBER(0))
            return
        for vector in (0, 1):
            loaded = [run.load(builder, start, vector) for start in starts]
            halves = (transposed(builder, rows) for rows in (loaded[:half], loaded[half:]))
            for i, (low, high) in enumerate(zip(*halves, strict=True)):
                _parted(builder, low, high).store(values[0], NUMBER(vector * half + i))

    return types.void(line, run, types.intp), generate


@intrinsic
def scatter(_: Any, line: LineType, run: RunType, apart: types.Integer) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        starts, half = _starts(builder, run, *values[1:]), run.strip // 2
        if run.is_line:
            run.store_cell(builder, Emitted.load(builder, values[0], NUMBER(0)), starts[0])
            return
        for vector in (0, 1):
            cells = [_joined(builder, Emitted.load(builder, values[0], NUMBER(vector * half + i))) for i in range(half)]
            rows = [row for side in zip(*cells, strict=True) for row in transposed(builder, list(side))]
            for row, start in zip(rows, starts, strict=True):
                run.store(builder, row, start, vector)

    return types.void(line, run, types.intp), generate


def _starts(builder: ir.IRBuilder, run: RunType, first: ir.Value, apart: ir.Value) -> list[ir.Value]:
    return [builder.gep(first, [builder.mul(apart, NUMBER(i))]) for i in range(run.strip)]


def _tile_mover(into_run: bool) -> Any:
    """Moves one vector of each image. In the direction -1, the elements end at the run's start."""

    @intrinsic
    def move(_: Any, images: types.Array, block: types.UniTuple, first: Any, run: RunType, direction: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
            array, size = context.make_array(images)(context, builder, values[0]), run.lanes.width // 2
            length, first = builder.extract_value(array.shape, 1), builder.add(values[2], values[2])
            numbers = cgutils.unpack_tuple(builder, values[1])
            rows = [builder.gep(array.data, [builder.add(builder.mul(number, length), first)]) for number in numbers]
            with builder.if_else(builder.icmp_signed(">", values[4], NUMBER(0))) as branches:
                for branch, direction in zip(branches, (1, -1), strict=True):
                    order = [2 * i + part for i in range(size)[::direction] for part in (0, 1)]
                    with branch:
                        start = builder.gep(values[3], [NUMBER(0 if direction > 0 else 1 - size)])
                        if into_run:
                            loaded = [shuffle(builder, v := run.load(builder, row), v, order) for row in rows]
                            for i, each in enumerate(transposed(builder, loaded)):
                                run.store(builder, each, start, i)
                        else:
                            loaded = transposed(builder, [run.load(builder, start, i) for i in range(run.images)])
                            for row, each in zip(rows, loaded, strict=True):
                                run.store(builder, shuffle(builder, each, each, order), row)

        return types.void(images, block, types.intp, run, types.intp), generate

    return move


pack_tile, unpack_tile = _tile_mover(True), _tile_mover(False)


def _get(_: Any, run: RunType, index: types.Integer) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        lanes = run.load_cell(builder, builder.gep(values[0], [values[1]]))
        return cgutils.pack_array(builder, [lanes.re, lanes.im])

    return run.lanes(run, types.intp), generate


def _set(_: Any, run: RunType, index: types.Integer, value: LanesType) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        cell = Emitted(builder, *cgutils.unpack_tuple(builder, values[2], 2))
        run.store_cell(builder, cell, builder.gep(values[0], [values[1]]))

    return types.void(run, types.intp, value), generate


define(operator.add, RunType, advance)
define(operator.getitem, RunType, _get)
define(operator.setitem, RunType, _set)
