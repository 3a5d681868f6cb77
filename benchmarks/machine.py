"""How near the kernels come to the machine's measured limits."""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np
from processes import parse

from galerecon import Gale, Spokes
from galerecon.threads import for_each
from galerecon.transform.blocks import empty_cells
from galerecon.transform.kernels.compiling import kernel
from galerecon.transform.kernels.lanes import line_of, plus_each, times_each

THREADS, IMAGES = 2, 32
# The spokes, and their number and the image's width at a matrix of 256
CASES = [
    (Spokes.golden_linogram, 400, 256),
    (Spokes.golden_linogram, 800, 256),
    (Spokes.golden_linogram, 400, 512),
    (Spokes.golden_polar, 400, 256),
]


def seconds(work: Callable[[], object], repeats: int = 15) -> float:
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


@kernel
def multiply_adds(cells: np.ndarray, rounds: int) -> None:
    """Twelve independent chains of whole vectors, which is enough to hide their latency."""
    line = line_of(cells)
    a, b, c, d, e, f, half = line[0], line[1], line[2], line[3], line[4], line[5], line[6]
    for _ in range(rounds):
        a, b = plus_each(times_each(a, half), 1.0), plus_each(times_each(b, half), 1.0)
        c, d = plus_each(times_each(c, half), 1.0), plus_each(times_each(d, half), 1.0)
        e, f = plus_each(times_each(e, half), 1.0), plus_each(times_each(f, half), 1.0)
    line[0] = a + b + c + d + e + f


def arithmetic_rate(rounds: int) -> float:
    def one(_: int) -> None:
        cells = empty_cells((7,), np.float32)
        cells[:] = 0.5
        multiply_adds(cells, rounds)

    return THREADS * rounds * 12 * 8 * 2 / seconds(lambda: for_each(one, range(THREADS), THREADS))


def bandwidth(size: int) -> float:
    """Bytes read and written each second, by copies far larger than the caches."""
    pairs = [(np.ones(size, np.uint8), np.ones(size, np.uint8)) for _ in range(THREADS)]
    return THREADS * 2 * size / seconds(lambda: for_each(lambda pair: np.copyto(*pair), pairs, THREADS))


def work_of(gale: Gale) -> tuple[float, float]:
    """For one image: the operations, at 5 n log2 n an FFT, and the bytes that its stages read and write."""
    operations, numbers = 0.0, 2 * math.prod(gale.shape) + math.prod(gale.spokes.shape)
    for plan in gale._core.plans:
        down, across, readouts = plan.columns.fft.size, plan.rows.fft.size, plan.readouts
        operations += plan.column_count * 5 * down * math.log2(down)
        operations += plan.row_count * (
            5 * across * math.log2(across) + 4 * plan.rows.filter.taps[0] * plan.spoke_count
        )
        operations += 4 * readouts.samples * readouts.filters.taps[readouts.filter].sum()
        numbers += math.prod(gale.shape) + 2 * plan.row_count * (plan.column_count + plan.spoke_count)
    return operations, 8 * numbers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrix", type=int, default=256, help="every size follows from it")
    matrix = parse(parser, matrix=16).matrix
    rate, traffic = arithmetic_rate(150 * matrix**2), bandwidth(4096 * matrix**2)
    print(f"{THREADS} threads: {rate / 1e9:.0f} GFlop/s of multiply-adds, {traffic / 1e9:.0f} GB/s of copying")
    for build, count, width in CASES:
        spokes, size = build(count * matrix // 256, 2 * matrix), width * matrix // 256
        name = f"{size} x {size}, {spokes.shape[0]} {spokes.kind} spokes"
        gale = Gale(spokes, (size, size), threads=THREADS)
        operations, moved = work_of(gale)
        for direction, shape in ((gale.forward, gale.shape), (gale.adjoint, spokes.shape)):
            stack = np.ones((IMAGES, *shape), np.complex64)
            each = seconds(lambda direction=direction, stack=stack: direction(stack)) / IMAGES
            compulsory = 8 * (size**2 + math.prod(spokes.shape))
            print(
                f"{name}, {direction.__name__}: {1e3 * each:.2f} ms an image; {operations / each / rate:.0%} of the "
                f"arithmetic; {compulsory / each / traffic:.0%} of the bandwidth for input and output, "
                f"{moved / each / traffic:.0%} with the grids between the stages"
            )


if __name__ == "__main__":
    main()
