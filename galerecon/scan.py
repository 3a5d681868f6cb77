"""The plain data that flows through a reconstruction: a `Scan` goes in and a `Volume` comes out."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from galerecon.errors import printable
from galerecon.sampling.spokes import Spokes

_MOST_CALIBRATION, _RUNS = 2**22, 16  # samples, and the runs of spokes that they come in

Vector = tuple[float, float, float]

Progress = Callable[[str, int, int], None]
"""Called with the name of a step, the units done and the units in all."""


@dataclass(frozen=True)
class Note:
    """A guess or an estimate. It is logged and recorded, so it holds no patient or site detail."""

    name: str
    value: Any  # plain JSON data
    message: str  # one sentence, which names the option that overrides it
    warning: bool = False  # the image may be wrong or incomplete


def log_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        level = logging.WARNING if note.warning else logging.INFO
        logging.getLogger("galerecon").log(level, "%s", printable(note.message))


@dataclass(frozen=True)
class Geometry:
    """The image grid and its place in the patient (LPS, mm). Voxel `n // 2` of each axis is at `position`."""

    shape: tuple[int, int, int]  # (nz, ny, nx)
    spacing: Vector  # (dz, dy, dx)
    position: Vector = (0.0, 0.0, 0.0)
    read: Vector = (1.0, 0.0, 0.0)  # along x
    phase: Vector = (0.0, 1.0, 0.0)  # along y
    slice: Vector = (0.0, 0.0, 1.0)  # along z; the three need not be right-handed


@dataclass(frozen=True, repr=False)
class Study:
    """Who was scanned, where and when. It goes into DICOM and nowhere else, hence no repr."""

    patient_name: str = ""
    patient_id: str = ""
    patient_birth_date: date | None = None
    patient_sex: str = ""
    patient_weight_kg: float | None = None
    patient_position: str = ""
    study_date: date | None = None
    study_time: time | None = None
    series_date: date | None = None
    series_time: time | None = None
    study_id: str = ""
    study_description: str = ""
    accession_number: str = ""
    referring_physician: str = ""
    study_uid: str = ""
    frame_of_reference_uid: str = ""
    series_number: int | None = None
    protocol_name: str = ""
    institution: str = ""
    station: str = ""
    device_serial: str = ""
    vendor: str = ""
    model: str = ""


@dataclass(frozen=True)
class Contrast:
    """How one series was excited; None where the file does not say."""

    repetition_time_ms: float | None = None
    echo_time_ms: float | None = None
    flip_angle_deg: float | None = None
    field_strength_t: float | None = None
    frequency_hz: float | None = None


class Samples(Protocol):
    """K-space of shape `(partition, spoke, coil, sample)`, which may still be on disk. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, block: tuple[slice, slice], /) -> np.ndarray:
        """The complex64 samples of some partitions and spokes. Threads may call it at once. Do not write to it."""
        ...


@dataclass(frozen=True, eq=False)
class CorrectedSamples:
    """`source` through `change`, which turns each readout `(..., coil, sample)` into one of the shape `readout`."""

    source: Samples
    change: Callable[[np.ndarray], np.ndarray]
    readout: tuple[int, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.source.shape[:2], *self.readout)

    def __getitem__(self, block: tuple[slice, slice], /) -> np.ndarray:
        return self.change(self.source[block])


@dataclass(frozen=True, eq=False)
class Scan:
    """One series, ready to reconstruct: every quirk of its file is resolved, the Fourier sign included.

    Partition `p` is at `2 pi kz[p] / z_period` radians per slice. Of the `z_period` slices that this encodes, the
    central `geometry.shape[0]` are wanted. A 2-D slice has `kz = [0]` and `z_period = 1`. So has a 3-D radial scan,
    whose spokes have three coordinates.

    The spoke axis runs in the order of time, and is as long as the fullest partition needs. Where a partition lacks a
    readout, its samples are zero and its coordinates are those of any spoke.
    """

    samples: Samples
    spokes: Spokes  # in radians per pixel of `geometry`, of the partition nearest kz = 0
    kz: np.ndarray  # (partition,) distinct integers
    z_period: int
    geometry: Geometry
    study: Study = Study()
    contrast: Contrast = Contrast()
    counters: dict[str, int] = field(default_factory=dict)  # what tells this series from the file's others
    noise: np.ndarray | None = None  # (coil, sample) from noise scans, scaled to the noise of one sample above
    spoke_seconds: float | None = None  # from one spoke to the next, all partitions included
    notes: tuple[Note, ...] = ()
    partition_spokes: Callable[[int], Spokes] | None = None  # made on demand; None where all partitions are alike
    acquired: np.ndarray | None = None  # (partition, spoke) bool; None where no readout is lacking
    seconds: np.ndarray | None = None  # (partition, spoke), from the first readout; None without timing
    frames: np.ndarray | None = None  # (spoke,) each one's frame from 0, where a counter gives that
    reference: "Scan | None" = None  # the file's first series of this slab, with which this one shares its phase
    coil_mixing: np.ndarray | None = None  # (coil, coil of the file), where corrections have mixed them

    @staticmethod
    def from_arrays(
        samples: ArrayLike, k: ArrayLike, *, matrix: int | Sequence[int] | None = None, fov: ArrayLike | None = None
    ) -> "Scan":
        """A scan of `samples`, `(partition, spoke, coil, sample)`, at `k` in radians per pixel.

        `k` is `(spoke, sample, 2)`, or has a partition axis first. A third coordinate is a stack's kz, or makes a 3-D
        scan. `matrix` is N, `(ny, nx)` or `(nz, ny, nx)`, by default all that the readout sees; `fov` is in mm, in the
        same order.
        """
        from galerecon.raw.from_arrays import scan_from_arrays  # the one import from above: it is a reader

        return scan_from_arrays(samples, k, matrix, fov)

    @property
    def is_spherical(self) -> bool:
        """Whether this is a 3-D radial scan, and no stack of planes."""
        return self.spokes.dimensions == 3

    @property
    def central_partition(self) -> int:
        return int(np.abs(self.kz).argmin())

    def spokes_of(self, partition: int) -> Spokes:
        return self.partition_spokes(partition) if self.partition_spokes else self.spokes

    def with_spokes(self, change: Callable[[Spokes], Spokes]) -> "Scan":
        """The scan with the spokes of every partition changed."""
        own = self.partition_spokes
        changed = (lambda partition: change(own(partition))) if own else None
        return replace(self, spokes=change(self.spokes), partition_spokes=changed)


def calibration_samples(scan: Scan, *, outermost: bool = False) -> tuple[np.ndarray, Spokes]:
    """Samples to make estimates from, `(coil, spoke, sample)`, and their spokes.

    They are of the partition nearest kz = 0, the slab's projection. Of a long scan they are runs from all over it.
    """
    partition = int(np.abs(scan.kz).argmax() if outermost else scan.central_partition)
    _, count, coils, length = scan.samples.shape
    run = max(_MOST_CALIBRATION // (_RUNS * coils * length), 4)
    starts = np.linspace(0, count - run, _RUNS).astype(int).tolist()
    runs = [slice(start, start + run) for start in starts] if _RUNS * run < count else [slice(0, count)]
    samples = np.concatenate([scan.samples[partition : partition + 1, some][0] for some in runs])
    numbers = np.r_[*runs]
    if scan.acquired is not None:
        present = scan.acquired[partition, numbers]
        samples, numbers = samples[present], numbers[present]
    return samples.transpose(1, 0, 2), scan.spokes_of(partition)[numbers]


@dataclass(frozen=True, eq=False)
class Breathing:
    """How the patient breathed during a scan, and the states that follow from it."""

    curve: np.ndarray  # (spoke,), larger where breathed in
    weights: np.ndarray  # (state, spoke), from breathed out to breathed in; one row for a gated image
    seconds: np.ndarray | None = None  # (spoke,)
    projections: np.ndarray | None = None  # (z, spoke), in which the curve was found


@dataclass(frozen=True, eq=False)
class Volume:
    """One reconstructed series. `np.asarray(volume)` is its image."""

    image: np.ndarray  # float32 magnitude, (z, y, x), after an axis of frames and one of states if there are any
    geometry: Geometry
    study: Study = Study()
    contrast: Contrast = Contrast()
    counters: dict[str, int] = field(default_factory=dict)
    method: str = "adjoint"
    frame_seconds: float | None = None
    notes: tuple[Note, ...] = ()  # the scan's, then the reconstruction's own
    residuals: tuple[float, ...] = ()  # relative, after each iteration; none for the adjoint
    timings: dict[str, float] = field(default_factory=dict)  # seconds, by step
    complex: np.ndarray | None = None  # complex64, whose magnitude is `image`
    maps: np.ndarray | None = None  # complex64 (coil, z, y, x)
    states: int | None = None  # of breathing, where the image has that axis
    breathing: Breathing | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.image, dtype=dtype, copy=copy)
