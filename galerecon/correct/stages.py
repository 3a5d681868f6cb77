"""The corrections, in order. To add one, write a stage and list it here."""

from collections.abc import Callable

from galerecon.correct.check import self_check
from galerecon.correct.coils import compression, whitening
from galerecon.correct.correction import Correction
from galerecon.correct.delays import delays_and_phase
from galerecon.correct.excerpt import Excerpt
from galerecon.scan import Scan
from galerecon.settings.correcting import Correcting

STAGES: tuple[Callable[[Excerpt, Correcting], Correction], ...] = (whitening, compression, delays_and_phase, self_check)
"""Each sees the excerpt as those before it left it."""


def corrected(scan: Scan, settings: Correcting) -> Scan:
    """The scan with every stage's correction and notes. Its samples change as they are read."""
    excerpt = Excerpt.of(scan, with_covariance=bool(settings.virtual_coils))
    for stage in STAGES:
        excerpt = stage(excerpt, settings).applied_to(excerpt)
    return excerpt.scan
