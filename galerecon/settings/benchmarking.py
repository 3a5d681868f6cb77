"""Settings of the benchmarks."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from galerecon.settings.model import Options

Suite = Literal["table", "growth", "threads", "planning", "accuracy", "drift", "mri"]
CaseName = Literal["usual", "800-spokes", "512-pixels", "double", "polar", "one-image", "cubes", "spheres"]
Peer = Literal["finufft", "ducc0", "nfft3", "sigpy"]

_GROUPS = {"speed": get_args(Suite)[:4], "paper": get_args(Suite)[4:], "all": get_args(Suite)}


def _words(value: Any) -> Any:
    return tuple(dict.fromkeys(re.findall(r"[^,\s]+", value.lower()))) if isinstance(value, str) else value


def _suites(value: Any) -> Any:
    return tuple(dict.fromkeys(suite for word in _words(value) for suite in _GROUPS.get(word, [word])))


class Benchmarking(Options):
    suites: Annotated[tuple[Suite, ...], BeforeValidator(_suites)] = Field(
        ("table",),
        min_length=1,
        description="Any of table, growth, threads, planning (together: speed); accuracy, drift, mri (paper); all.",
    )
    cases: Annotated[tuple[CaseName, ...], BeforeValidator(_words)] = Field(
        get_args(CaseName)[:-2], min_length=1, description="Of table and planning. The 3-D cases are cubes and spheres."
    )
    peers: Annotated[tuple[Peer, ...], BeforeValidator(_words)] | None = Field(
        None, description="Any of finufft,ducc0,nfft3,sigpy. Default: those that are installed."
    )
    threads: int = Field(2, ge=1, le=1024, description="For every engine.")
    repeats: int = Field(5, ge=1, le=1000, description="Timed runs of each engine, of which the fastest counts.")
    quick: bool = Field(False, description="An eighth of every size: a check that it runs, not a measurement.")
