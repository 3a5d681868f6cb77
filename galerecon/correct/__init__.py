"""All that is learnt from a scan's own samples."""

from galerecon.correct.stages import corrected

__all__ = ["corrected"]
