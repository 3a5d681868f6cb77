"""The images and the residuals, as threads hand them in."""

import numpy as np

from galerecon.pipeline.encoding import Encoding
from galerecon.pipeline.frames import Frames
from galerecon.pipeline.store import Store
from galerecon.pipeline.workers import Workers
from galerecon.solve.coils import root_sum_of_squares


class Result:
    def __init__(self, encoding: Encoding, frames: Frames) -> None:
        self.image = np.empty((len(frames.members), *encoding.grid.image), np.float32)
        self._inside, self._unit = encoding.grid.inside, encoding.levels.unit
        self._histories: list[list[float]] = []

    def take(self, frame: int, solutions: Store, workers: Workers, first: int = 0) -> None:
        """Keep a frame. From the plane `first` on, `solutions` has each slice of the grid, of one coil or of all."""
        slices, *pixels = self._inside

        def one(z: int) -> None:
            images = solutions[first + slices.start + z]
            self.image[frame, z] = root_sum_of_squares(images)[*pixels] * self._unit

        workers.each("combine", one, range(self.image.shape[1]))

    def record(self, start: float, history: list[float]) -> None:
        """Keep a solver's residuals; `start` is the norm of its right-hand side."""
        self._histories.append([start, *history])

    def residuals(self) -> tuple[float, ...]:
        """Relative, over all slices and frames. One that finished early stays at its last value."""
        length = max(map(len, self._histories), default=1)
        padded = [history + history[-1:] * (length - len(history)) for history in sorted(self._histories)]
        norms = np.linalg.norm(np.reshape(padded, (-1, length)), axis=0)
        return tuple((norms[1:] / norms[0]).tolist()) if norms[0] else ()
