"""From a corrected scan to the encoding that a method needs."""

import math
from dataclasses import replace

import numpy as np

from galerecon.pipeline.encoding import Encoding, Levels, is_aligned
from galerecon.pipeline.grid import Grid, regridded
from galerecon.pipeline.oversampling import oversampled
from galerecon.scan import Note, Scan, calibration_samples
from galerecon.settings.solving import Solving
from galerecon.solve import survey
from galerecon.solve.method import Method

_MOST_SPARE = 0.02  # the share of the readouts that a solver may leave out, to have slices that stand alone


def outlined(scan: Scan, method: Method, settings: Solving) -> tuple[Encoding, list[Note]]:
    """The encoding as far as it follows without the samples."""
    scan, gain = regridded(scan, settings.matrix)
    scan, notes = _squared_off(scan) if method.iterates else (scan, [])
    has_gaps = len(scan.kz) <= np.ptp(scan.kz)
    is_coupled = method.iterates and (scan.is_spherical or not is_aligned(scan) or (has_gaps and method.uses_maps))
    nz, ny, nx = image = scan.geometry.shape
    grid = Grid((max(nz, scan.z_period) if is_coupled else nz, ny, nx), image)
    # The object may wrap round a linogram's diagonals, which interpolation would hide from a solver.
    if not (method.iterates and (scan.spokes.kind == "linogram" or scan.is_spherical)):
        scan = oversampled(scan)
    return Encoding(scan, grid, Levels(gain), settings, method.iterates, is_coupled), notes


def encoded(scan: Scan, method: Method, settings: Solving) -> tuple[Encoding, list[Note]]:
    encoding, notes = outlined(scan, method, settings)
    if not method.iterates:
        return encoding, notes
    scan, gain = regridded(scan, settings.matrix)
    centre, spokes = calibration_samples(scan)
    noise = survey.noise_level(centre, spokes)
    if len(scan.kz) > 1:  # the outermost partition has the least signal, unless it was filled with zeros
        noise = min(filter(None, (noise, survey.noise_level(*calibration_samples(scan, outermost=True)))), default=0.0)
    growth = survey.growth(centre, spokes, encoding.shape, noise)
    if growth > 1:
        message = f"The object reaches beyond the field of view, so it is solved for on {growth:g} times that."
        notes.append(Note("grid_growth", growth, message))
    nz, ny, nx = encoding.grid.shape
    shape = round(nz * growth) if scan.is_spherical else nz, round(ny * growth), round(nx * growth)
    # Interpolated samples share their noise, so it averages out no better than before.
    noise *= math.sqrt(encoding.scan.spokes.shape[1] / scan.spokes.shape[1])
    unit = 2.0 ** math.frexp(float(np.abs(centre).max()) * gain / math.prod(encoding.grid.image))[1]
    return replace(encoding, grid=Grid(shape, encoding.grid.image), levels=Levels(gain / unit, unit, noise)), notes


def _squared_off(scan: Scan) -> tuple[Scan, list[Note]]:
    """Without the few spokes that some partitions lack. They would couple all slices, at much cost in memory."""
    if scan.acquired is None or scan.partition_spokes:
        return scan, []
    whole = np.broadcast_to(scan.acquired.all(axis=0), scan.acquired.shape)
    spare = int(scan.acquired.sum() - whole.sum())
    if not 0 < spare <= _MOST_SPARE * scan.acquired.sum():
        return scan, []
    message = f"{spare} readouts are left out, since other partitions lack their spokes."
    return replace(scan, acquired=whole), [Note("spare_readouts", spare, message)]
