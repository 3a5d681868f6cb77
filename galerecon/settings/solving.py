"""Settings of the reconstruction itself."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ByteSize, Field, model_validator

from galerecon.settings.model import Options

Method = Literal["adjoint", "cg", "bayes", "sense", "wavelet", "tv", "grasp"]
"""Each is a file in `solve/methods/`."""


def _matrix(value: Any) -> Any:
    sizes = re.split(r"[x,\s]+", value.strip().lower()) if isinstance(value, str) else value
    sizes = list(sizes) if isinstance(sizes, list | tuple) else [sizes]
    if len(sizes) not in (1, 2, 3) or not all(str(n).isdecimal() and 2 <= int(n) <= 4096 for n in sizes):
        raise ValueError("give N or NY,NX, or NZ,NY,NX for 3-D spokes, from 2 to 4096 pixels")
    return tuple(map(int, sizes * 2 if len(sizes) == 1 else sizes))


def _memory(value: Any) -> Any:
    if str(value).strip().isdecimal() and int(value) < 10**6:
        raise ValueError("give a unit, such as 800MB or 4GB")
    return value


class Solving(Options):
    method: Method = Field("adjoint", description="How to get from samples to an image.")
    engine: Literal["gale", "sigpy", "finufft"] = Field("gale", description="The Fourier transform to use.")
    tolerance: float = Field(1e-4, ge=1e-12, le=0.1, description="The transform's relative error.")
    matrix: Annotated[tuple[int, ...], BeforeValidator(_matrix)] | None = Field(
        None, description="Pixels over the same field of view, N or NY,NX; in 3-D also NZ,NY,NX. Default: the file's."
    )
    density: Literal["ramlak", "paper"] = Field("ramlak", description="The density weights; paper is |omega| alone.")
    iterations: int | None = Field(None, ge=1, le=100_000, description="Default: the method's own.")
    weight: float | None = Field(
        None, ge=0, description="Of the method's penalty, relative to the image's scale. Default: from the noise."
    )
    snr: float | None = Field(None, gt=0, description="The signal-to-noise ratio of bayes. Default: from the noise.")
    prior: Path | None = Field(None, description="The prior image of bayes, a .npy of the result's shape.")
    spokes_per_frame: int | None = Field(None, ge=1, description="Rebin the scan into frames of this many spokes.")
    threads: int | None = Field(None, ge=1, le=1024, description="Default: every core.")
    max_memory: Annotated[ByteSize, BeforeValidator(_memory)] | None = Field(
        None, description="The peak of the whole process, such as 800MB. Default: half of what is free."
    )

    @model_validator(mode="after")
    def _fit_the_method(self) -> Self:
        if self.method != "bayes" and (self.snr is not None or self.prior is not None):
            raise ValueError("--snr and --prior belong to --method bayes; add that, or leave them out")
        return self
