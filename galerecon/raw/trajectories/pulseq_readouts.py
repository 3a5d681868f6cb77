"""The former home of two names that are now in `pulseq`."""

from galerecon.raw.trajectories.pulseq import explained, fitted

__all__ = ["explained", "fitted"]
