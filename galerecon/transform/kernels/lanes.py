"""One complex number for each of several images, as a value that kernels can compute with.

All images share a transform's weights and twiddles. So a block of them goes through it together, one in each lane of
a vector register, with real and imaginary parts apart: every operation is then on whole vectors, without shuffles.

`Lanes` supports `+`, `-` and `*` by a real or complex scalar or by other `Lanes`. A `Line` points at consecutive
`Lanes`: `line[i]` is one of them and `line + i` is the line from there on. On narrow processors LLVM splits vectors.
"""

from typing import Any, TypeAlias

from galerecon.transform.kernels.compiling import emitted

Line: TypeAlias = Any  # for annotations: it exists only inside compiled code

line_of = emitted("lanes", "line_of")  # the memory of a real array, as a `Line`
prefetch = emitted("lanes", "prefetch")  # start to bring `line[0]` into the second-level cache
times_conjugate = emitted("lanes", "times_conjugate")  # `a * conj(b)`
total = emitted("lanes", "total")  # the sum over the lanes, a complex scalar

# These treat `Lanes` as twice as many real numbers.
times_each = emitted("lanes", "times_each")  # `a * b`
plus_each = emitted("lanes", "plus_each")  # `a + real`
filled = emitted("lanes", "filled")  # `real` everywhere, in the precision of `a`
