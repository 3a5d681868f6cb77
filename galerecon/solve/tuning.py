"""The numbers that a method runs with, and those of the scan from which their defaults follow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """What a scan says about the penalty that it needs."""

    noise: float  # of a pixel, relative to the image's bright parts
    missing: float  # the share of k-space that a frame leaves out
    detail: float  # the object's fine detail over its coarser detail: 0.5 for a bottle, 1 for a busy anatomy

    def weight(self, for_noise: float, for_gaps: float) -> float:
        """A penalty must hold down the noise and fill the gaps, and may do more of both the plainer the object is."""
        return (for_noise * self.noise**1.25 + for_gaps * self.missing / self.detail**2) / self.detail


@dataclass(frozen=True)
class Tuning:
    iterations: int
    floor: float  # the relative residual at which to stop early
    weight: float  # of the method's penalty, for an image whose bright parts are 1
    snr: float  # of bayes
    background: float  # the weight that damps pixels which look empty
    scale: float  # the value of the image's bright parts
    noise: float  # of a pixel, relative to the scale
    missing: float = 0.0  # as in `Traits`
    settled: float = 0.0  # as in `Method`
