"""Corrections that are estimated from the scan itself."""

from dataclasses import replace

from galerecon.correct.coils import compressed, whitened
from galerecon.correct.delays import estimate_delays
from galerecon.scan import Note, Scan, calibration_samples
from galerecon.settings.correcting import Correcting


def corrected(scan: Scan, settings: Correcting) -> Scan:
    """The scan whitened, compressed, and with its spokes where delays put them. Its samples change as they are read."""
    if settings.whiten:
        scan = whitened(scan)
    if settings.virtual_coils:
        scan = compressed(scan, settings.virtual_coils)
    if settings.delays == "off":
        return scan
    if settings.delays == "auto":
        note = estimate_delays(*calibration_samples(scan))
    else:
        text = ",".join(f"{delay:g}" for delay in settings.delays)
        note = Note("delays", list(settings.delays), f"Gradient delays are {text} samples, as --delays says.")
    spokes = scan.spokes.delayed(*note.value) if any(note.value) else scan.spokes
    return replace(scan, spokes=spokes, notes=(*scan.notes, note))
