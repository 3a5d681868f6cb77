"""The precision of a reconstruction."""

from galerecon.pipeline.encoding import precision

__all__ = ["precision"]
