"""What is to be solved: a corrected scan on its grid, with the weights and operators of any of its frames."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from galerecon.errors import InputError
from galerecon.pipeline.frames import Frames
from galerecon.pipeline.grid import in_band, regridded
from galerecon.pipeline.oversampling import oversampled
from galerecon.sampling.density import density_weights
from galerecon.sampling.spokes import Spokes
from galerecon.scan import Note, Scan, calibration_samples
from galerecon.settings.solving import Solving
from galerecon.solve import survey
from galerecon.solve.band import reached
from galerecon.solve.methods import capped
from galerecon.solve.tuning import Tuning
from galerecon.transform.engines import plan
from galerecon.transform.interface import Transform
from galerecon.transform.normal import Normal

_TIGHTEST_SINGLE = 1e-5
_WIDEST_GAP = 90.0  # degrees without a spoke, beyond which a frame cannot show the object


@dataclass(frozen=True, eq=False)
class Problem:
    scan: Scan
    frames: Frames
    settings: Solving
    shape: tuple[int, int]  # of the grid that is solved on, which may be wider than the image
    gain: float = 1.0  # on the samples: it keeps the scale on another matrix, and divides by the unit
    unit: float = 1.0  # of the solution, which is near 1 so that its squares stay within single precision
    noise: float = 0.0  # of a sample
    prior: np.ndarray | None = None  # (frame, z, y, x)
    notes: tuple[Note, ...] = ()
    _latest: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)  # the density of one window

    @classmethod
    def of(cls, scan: Scan, frames: Frames, settings: Solving) -> "Problem":
        scan, gain = regridded(scan, settings.matrix)
        (nz, ny, nx), finer = scan.geometry.shape, oversampled(scan)
        notes = (*scan.notes, *frames.notes, *_coverage(scan.spokes, frames), *_unused(settings))
        if settings.method == "adjoint":
            return cls(finer, frames, settings, (ny, nx), gain, notes=notes)
        if scan.spokes.kind == "linogram":
            finer = scan  # the object may wrap round its diagonals, which interpolation would hide from the solver
        centre, spokes = calibration_samples(scan)
        # The outermost partition has the least signal, unless it was filled with zeros.
        levels = survey.noise_level(centre, spokes), survey.noise_level(*calibration_samples(scan, outermost=True))
        noise = min(filter(None, levels), default=0.0)
        growth = survey.growth(centre, spokes, (ny, nx), noise)
        if growth > 1:
            message = f"The object reaches beyond the field of view, so it is solved for on {growth:g} times that."
            notes += (Note("grid_growth", growth, message),)
        prior = _read_prior(settings.prior, (len(frames.windows), nz, ny, nx)) if settings.prior else None
        # Interpolated samples share their noise, so it averages out no better than before.
        noise *= math.sqrt(finer.spokes.shape[1] / scan.spokes.shape[1])
        unit = 2.0 ** math.frexp(float(np.abs(centre).max()) * gain / (nz * ny * nx))[1]
        shape = (round(ny * growth), round(nx * growth))
        return cls(finer, frames, settings, shape, gain / unit, unit, noise, prior, notes)

    @property
    def dtype(self) -> np.dtype:
        return precision(self.settings)

    @property
    def inside(self) -> tuple[slice, slice]:
        """Where the image lies on the grid."""
        down, across = (
            slice(grid // 2 - n // 2, grid // 2 - n // 2 + n)
            for grid, n in zip(self.shape, self.scan.geometry.shape[1:], strict=True)
        )
        return down, across

    def weights(self, window: slice) -> np.ndarray:
        """`W` of some spokes."""
        density = self._density(window)
        return density if self.settings.method == "adjoint" else capped(density, self.scan.spokes[window], self.shape)

    def plan(self, spokes: Spokes, threads: int) -> Transform:
        return plan(self.settings.engine, spokes, self.shape, self.settings.tolerance, self.dtype, threads)

    def normal(self, window: slice, threads: int) -> Normal:
        # An error in this operator makes it indefinite, which iterations amplify, so it is as tight as it can be.
        tolerance, shape = min(self.settings.tolerance, _TIGHTEST_SINGLE), (2 * self.shape[0], 2 * self.shape[1])
        transform = plan(self.settings.engine, self.scan.spokes[window], shape, tolerance, self.dtype, threads)
        return Normal(transform.adjoint(self.weights(window)))

    def band(self) -> np.ndarray | None:
        """What to cut a solution back to; None where that is everything, or where a prior knows of more."""
        if self.settings.method not in ("cg", "bayes", "sense") or self.prior is not None:
            return None
        band = reached(self.scan.spokes, self.shape)
        return band if band.mean() < 0.97 else None

    def tuning(self, scale: float) -> Tuning:
        """The settings of the method, for an image whose bright parts have the value `scale`."""
        window = self.frames.windows[0]
        weights = self.weights(window)
        noise = self.noise * self.gain * np.linalg.norm(weights) * math.sqrt(len(self.scan.kz)) / self.scan.z_period
        missing = 1 - weights.sum() / max(self._density(window).sum(), 1e-30)
        return Tuning.of(self.settings, scale, float(noise), max(float(missing), 0.0))

    def _density(self, window: slice) -> np.ndarray:
        key = window.start, window.stop
        if key not in self._latest:
            spokes = self.scan.spokes[window]
            self._latest.clear()
            self._latest[key] = density_weights(spokes, self.settings.density) * in_band(spokes)
        return self._latest[key]


def precision(settings: Solving) -> np.dtype:
    return np.dtype(np.complex64 if settings.tolerance >= _TIGHTEST_SINGLE else np.complex128)


def _unused(settings: Solving) -> list[Note]:
    names = {"adjoint": ("iterations", "weight"), "bayes": ("weight",)}.get(settings.method, ())
    return [
        Note(f"unused_{name}", value, f"--method {settings.method} has no use for --{name}.", warning=True)
        for name in names
        if (value := getattr(settings, name)) is not None
    ]


def _coverage(spokes: Spokes, frames: Frames) -> list[Note]:
    """A warning where frames see the object from one side only, as they do when spokes are in the order of angle."""
    if len(frames.windows) < 2:
        return []
    angles = np.degrees(np.arctan2(spokes.step[:, 1], spokes.step[:, 0])) % 180
    gap = max(np.diff(np.sort(angles[window]), append=angles[window].min() + 180).max() for window in frames.windows)
    if gap < _WIDEST_GAP:
        return []
    message = (
        f"A frame has no spoke in {gap:.0f} of 180 degrees, so its image is smeared. "
        "Give a larger --spokes-per-frame; short frames need golden-angle spokes."
    )
    return [Note("frame_gap_degrees", round(float(gap), 1), message, warning=True)]


def _read_prior(path: Path, shape: tuple[int, int, int, int]) -> np.ndarray:
    try:
        prior = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError, EOFError, SyntaxError, TypeError) as error:
        reason = getattr(error, "strerror", None) or "it is no whole .npy array"
        raise InputError(f"The prior {path} cannot be read: {reason}. Give the .npy of an earlier result.") from None
    if prior.ndim < 2 or prior.shape not in (shape, shape[1:], shape[2:]) or prior.dtype.kind not in "biufc":
        raise InputError(
            f"The prior {path} holds {prior.dtype} of shape {prior.shape}. Give numbers of shape {shape[1:]}."
        )
    magnitude = np.abs(prior).astype(np.float32)
    if not np.isfinite(magnitude).all():
        raise InputError(f"The prior {path} holds NaN or infinity. Give a finite image.")
    return np.broadcast_to(magnitude, shape)
