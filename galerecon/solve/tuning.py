"""The numbers that a method runs with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    iterations: int
    floor: float  # the relative residual at which to stop early
    weight: float  # of the method's penalty, for an image whose bright parts are 1
    snr: float  # of bayes
    background: float  # the weight that damps pixels which look empty
    scale: float  # the value of the image's bright parts
    noise: float  # of a pixel, relative to the scale
