"""The loops over the taps of a group of points on a `Run`."""

from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from galerecon.transform.kernels.emitters.lanes import broadcast, shuffle
from galerecon.transform.kernels.emitters.runs import NUMBER, RunType
from galerecon.transform.kernels.emitters.tiles import transposed
from galerecon.transform.kernels.taps import GROUP

Emit = Callable[[int, ir.Value, ir.Value], None]
"""Takes a point's number, the address of a vector of its cells, and their weights."""


class _Group:
    """Emits the loops over the taps of a group of points, and the arithmetic within them."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        self.builder, self.run = builder, signature.args[0]
        self.vector = self.run.lanes.vector
        self.parts = range(2 if self.run.is_line else 1)  # the vectors of an element
        together = GROUP // len(self.parts)  # the points whose values fit in the registers
        self.batches = [range(first, first + together) for first in range(0, GROUP, together)]
        self._cells, self._values, self._apart, self._first, self._taps, points, table = values
        cells, offsets, self._weights = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[5], cgutils.unpack_tuple(builder, points), strict=True)
        )
        self._first_cells, self._offsets = (builder.gep(each, [self._first]) for each in (cells, offsets))
        self._table = context.make_array(signature.args[6])(context, builder, table)

    def values(self, part: int) -> list[ir.Value]:
        """The address of each point's element, or of that vector of it."""
        b, size = self.builder, min(self.run.element.count, self.vector.count)
        elements = (b.gep(self._values, [b.mul(self._apart, NUMBER(i))]) for i in range(GROUP))
        pointer = ir.VectorType(self.vector.element, size).as_pointer()
        return [b.gep(b.bitcast(each, pointer), [NUMBER(part)]) for each in elements]

    def over_taps(self, emit: Emit, points: range) -> None:
        (self._vectors_of_taps if self.run.images == 1 else self._tap_by_tap)(emit, points)

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.builder.fadd(self.builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

    def _tap_by_tap(self, emit: Emit, points: range) -> None:
        """An element fills vectors, and takes one of the weights `(tap, point)`."""
        b, starts, size = self.builder, {i: self._near(i) for i in points}, NUMBER(2 * self.vector.count)
        first = b.gep(self._weights, [b.urem(self._first, size)])
        with cgutils.for_range(b, self._taps) as loop:
            weights = b.gep(first, [b.mul(loop.index, size)])
            for i, start in starts.items():
                emit(i, b.gep(start, [loop.index]), broadcast(b, self.vector, b.load(b.gep(weights, [NUMBER(i)]))))

    def _vectors_of_taps(self, emit: Emit, points: range) -> None:
        """A vector holds several elements of a single image, and so takes several weights of one point."""
        b, width = self.builder, self.vector.count
        with cgutils.for_range_slice(b, NUMBER(0), self._taps, NUMBER(width)) as (first, number):
            for some in (points[: GROUP // 2], points[GROUP // 2 :]):  # all at once would not fit in 16 registers
                for i, weights in zip(some, self._polynomials(number, some), strict=True):
                    cells = b.gep(self._near(i), [first])
                    for half in (0, 1):
                        doubled = shuffle(b, weights, weights, [n // 2 * 2 + half for n in range(width)])
                        emit(i, b.gep(cells, [NUMBER(half * width // 2)]), doubled)

    def _polynomials(self, vector: ir.Value, points: range) -> list[ir.Value]:
        """That vector of each point's weights. They go through Horner's rule side by side, to hide its latency."""
        b, terms = self.builder, self.builder.extract_value(self._table.shape, 1)
        table = b.gep(b.bitcast(self._table.data, self.vector.as_pointer()), [b.mul(vector, terms)])
        offsets = [broadcast(b, self.vector, b.load(b.gep(self._offsets, [NUMBER(i)]))) for i in points]
        highest, second = self.run.load(b, table), self.run.load(b, table, 1)
        sums = [cgutils.alloca_once_value(b, self.multiply_add(highest, offset, second)) for offset in offsets]
        with cgutils.for_range_slice(b, NUMBER(2), terms, NUMBER(2)) as (term, _):
            for coefficients in (self.run.load(b, b.gep(table, [term]), i) for i in (0, 1)):
                for total, offset in zip(sums, offsets, strict=True):
                    b.store(self.multiply_add(b.load(total), offset, coefficients), total)
        return [b.load(total) for total in sums]

    def _near(self, point: int) -> ir.Value:
        b = self.builder
        return b.gep(self._cells, [b.zext(b.load(b.gep(self._first_cells, [NUMBER(point)])), NUMBER)])


def _interpolate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
    group = _Group(context, builder, signature, values)
    run, size = group.run, min(group.run.element.count, group.vector.count)
    sums = [[cgutils.alloca_once_value(builder, group.vector(None)) for _ in range(GROUP)] for _ in group.parts]

    def add(i: int, cells: ir.Value, weights: ir.Value) -> None:
        for part in group.parts:
            total = group.multiply_add(run.load(builder, cells, part), weights, builder.load(sums[part][i]))
            builder.store(total, sums[part][i])

    together = group.vector.count // size  # the elements in a vector
    for points in group.batches:
        group.over_taps(add, points)
        for part, first in product(group.parts, points[::together]):
            vectors = [builder.load(each) for each in sums[part][first : first + together]]
            totals = reduce(builder.fadd, transposed(builder, vectors))
            for i in range(together):
                element = shuffle(builder, totals, totals, list(range(i * size, (i + 1) * size)))
                builder.store(element, group.values(part)[first + i], align=4)


def _spread(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
    group = _Group(context, builder, signature, values)
    run, sources = group.run, [group.values(part) for part in group.parts]
    repeat = [i % run.element.count for i in range(group.vector.count)]

    def add(i: int, cells: ir.Value, weights: ir.Value) -> None:
        for part in group.parts:
            # A single image's value is used twice, and is cheaper to load again than to keep in a register.
            value = builder.load(sources[part][i], align=4) if run.images == 1 else held[part, i]
            value = shuffle(builder, value, value, repeat)
            run.store(builder, group.multiply_add(value, weights, run.load(builder, cells, part)), cells, part)

    for points in group.batches:
        held = {(part, i): builder.load(sources[part][i], align=4) for part, i in product(group.parts, points)}
        group.over_taps(add, points)


def _on_a_group(generate: Any) -> Any:
    @intrinsic
    def operation(
        _: Any, run: RunType, values: RunType, apart: Any, first: Any, taps: Any, points: Any, table: Any
    ) -> Any:
        return types.void(run, values, types.intp, types.intp, types.intp, points, table), generate

    return operation


interpolate, spread = _on_a_group(_interpolate), _on_a_group(_spread)
