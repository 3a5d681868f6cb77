"""How a scan encodes its image: the weights `W` and the transform `A` of any frame, on the grid that is solved on."""

import math
from dataclasses import dataclass, field

import numpy as np

from galerecon.pipeline.frames import Frame
from galerecon.pipeline.grid import Grid, capped, in_band, regridded
from galerecon.pipeline.oversampling import oversampled
from galerecon.sampling.density import density_weights
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note, Scan, calibration_samples
from galerecon.settings.solving import Solving
from galerecon.solve import survey
from galerecon.solve.band import reached
from galerecon.solve.method import Method
from galerecon.transform.engines import plan
from galerecon.transform.interface import Transform
from galerecon.transform.normal import Normal
from galerecon.transform.slab import AlignedNormal, SlabNormal

_TIGHTEST_SINGLE = 1e-5


@dataclass(frozen=True)
class Levels:
    gain: float = 1.0  # on the samples: it keeps the scale on another matrix, and divides by the unit
    unit: float = 1.0  # of the solution, which is near 1 so that its squares stay within single precision
    noise: float = 0.0  # of a sample


@dataclass(frozen=True, eq=False)
class Encoding:
    scan: Scan
    grid: Grid
    levels: Levels
    settings: Solving
    is_capped: bool  # the weights are a solver's, and not the adjoint's
    _latest: dict[Frame, np.ndarray] = field(default_factory=dict)  # the density of one frame

    @property
    def dtype(self) -> np.dtype:
        return precision(self.settings)

    def weights(self, frame: Frame) -> np.ndarray:
        density = self._density(frame)
        return capped(density, self.scan.spokes[frame.spokes], self.grid.plane) if self.is_capped else density

    def plan(self, spokes: Spokes, threads: int) -> Transform:
        return plan(self.settings.engine, spokes, self.grid.plane, self.settings.tolerance, self.dtype, threads)

    def normal(self, frame: Frame, threads: int) -> SlabNormal:
        # An error in this operator makes it indefinite, which iterations amplify, so it is as tight as it can be.
        tolerance, (ny, nx) = min(self.settings.tolerance, _TIGHTEST_SINGLE), self.grid.plane
        spokes = self.scan.spokes[frame.spokes]
        transform = plan(self.settings.engine, spokes, (2 * ny, 2 * nx), tolerance, self.dtype, threads)
        return AlignedNormal(Normal(transform.adjoint(self.weights(frame))))

    def band(self) -> np.ndarray | None:
        """The part of the grid's k-space that the spokes reach; None where that is all of it."""
        band = reached(self.scan.spokes, self.grid.plane)
        return band if band.mean() < 0.97 else None

    def missing(self, frame: Frame) -> float:
        """The share of k-space that the frame's spokes leave out."""
        return max(float(1 - self.weights(frame).sum() / max(self._density(frame).sum(), 1e-30)), 0.0)

    def pixel_noise(self, frame: Frame) -> float:
        """Of `A* W y`."""
        along_z = math.sqrt(len(self.scan.kz)) / self.scan.z_period
        return float(self.levels.noise * self.levels.gain * np.linalg.norm(self.weights(frame)) * along_z)

    def _density(self, frame: Frame) -> np.ndarray:
        if frame not in self._latest:
            spokes = self.scan.spokes[frame.spokes]
            self._latest.clear()
            self._latest[frame] = density_weights(spokes, self.settings.density) * in_band(spokes)
        return self._latest[frame]


def encoded(scan: Scan, method: Method, settings: Solving) -> tuple[Encoding, list[Note]]:
    """The encoding of a corrected scan, as the method needs it."""
    scan, gain = regridded(scan, settings.matrix)
    (nz, ny, nx), finer = scan.geometry.shape, oversampled(scan)
    if not method.iterates:
        return Encoding(finer, Grid((nz, ny, nx), (nz, ny, nx)), Levels(gain), settings, is_capped=False), []
    if scan.spokes.kind == "linogram":
        finer = scan  # the object may wrap round its diagonals, which interpolation would hide from the solver
    centre, spokes = calibration_samples(scan)
    # The outermost partition has the least signal, unless it was filled with zeros.
    levels = survey.noise_level(centre, spokes), survey.noise_level(*calibration_samples(scan, outermost=True))
    noise = min(filter(None, levels), default=0.0)
    growth, notes = survey.growth(centre, spokes, (ny, nx), noise), []
    if growth > 1:
        message = f"The object reaches beyond the field of view, so it is solved for on {growth:g} times that."
        notes.append(Note("grid_growth", growth, message))
    # Interpolated samples share their noise, so it averages out no better than before.
    noise *= math.sqrt(finer.spokes.shape[1] / scan.spokes.shape[1])
    unit = 2.0 ** math.frexp(float(np.abs(centre).max()) * gain / (nz * ny * nx))[1]
    grid = Grid((nz, round(ny * growth), round(nx * growth)), (nz, ny, nx))
    return Encoding(finer, grid, Levels(gain / unit, unit, noise), settings, is_capped=True), notes


def precision(settings: Solving) -> np.dtype:
    return np.dtype(np.complex64 if settings.tolerance >= _TIGHTEST_SINGLE else np.complex128)
