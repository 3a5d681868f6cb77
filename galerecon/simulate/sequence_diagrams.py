"""Pictures of a sequence: the timing of one repetition, and where its samples lie."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from galerecon.simulate.sequence_timing import GAMMA, Design

_SHOWN_SPOKES, _SHOWN_RINGS = 89, 8


def timing(repetition: Any, design: Design) -> Figure:
    """`repetition` is a PyPulseq sequence of one repetition, so the picture shows what the file holds."""
    (*gradients, pulse), _, _, samples, _ = repetition.waveforms_and_times(append_RF=True)
    figure = Figure(figsize=(9, 6), layout="constrained")
    rf_axes, *gradient_axes = figure.subplots(4, 1, sharex=True)
    rf_axes.plot(1e3 * pulse[0].real, 1e6 * pulse[1].real / GAMMA, color="C3")
    rf_axes.set(ylabel="RF (µT)", xlim=(0, design.tr / 1000))
    rf_axes.set_title(f"One repetition: TE {design.te / 1000:.2f} ms, TR {design.tr / 1000:.2f} ms. The ADC is shaded.")
    for axes, name, (times, amplitudes) in zip(gradient_axes, "xyz", gradients, strict=True):
        axes.plot([0, *1e3 * times, design.tr / 1000], [0, *1e3 * amplitudes / GAMMA, 0])
        axes.set(ylabel=f"G{name} (mT/m)", ylim=1.05 * design.settings.max_grad * np.array([-1, 1]))
    for axes in figure.axes:
        axes.axvspan(1e3 * samples[0], 1e3 * samples[-1], color="C2", alpha=0.2, linewidth=0)
        axes.grid(alpha=0.25)
    gradient_axes[-1].set_xlabel("ms")
    return figure


def sampling(design: Design) -> Figure:
    """The first spokes of the central partition, and beside them their centre, or what a third axis adds."""
    settings, encoding = design.settings, design.encoding
    steps = design.steps[:_SHOWN_SPOKES, np.abs(encoding.kz).argmin()]
    k = steps[:, None] * (np.arange(design.samples) - design.centre)[:, None]
    figure = Figure(figsize=(10, 5), layout="constrained")
    whole, other = figure.subplots(1, 2)
    _dots(whole, k[..., :2], 0.6, f"The first {len(k)} of {len(design.steps)} {settings.sampling} spokes")
    if not encoding.simulation.is_stack:
        dots = _dots(other, k[..., ::2], 0.6, "From the side")
        other.set_ylabel("kz (1/m)")
    elif settings.partition_turn or settings.outer_spokes < 1 or settings.z_acceleration > 1:
        spoke, partition = np.nonzero(encoding.played[:_SHOWN_SPOKES])
        x, y, _ = design.steps[spoke, partition].T
        dots = other.scatter(np.degrees(np.arctan2(y, x)) % 180, encoding.kz[partition], s=6, c=spoke, linewidths=0)
        other.set(title="Their angles in each partition", xlabel="degrees from kx", ylabel="kz (partitions)")
    else:
        is_central = np.abs(np.arange(design.samples) - design.centre) <= _SHOWN_RINGS
        dots = _dots(other, k[:, is_central, :2], 6, "The centre")
    figure.colorbar(dots, ax=other, label="spoke", shrink=0.7)
    return figure


def _dots(axes: Any, k: np.ndarray, size: float, title: str) -> Any:
    axes.set(aspect="equal", xlabel="kx (1/m)", ylabel="ky (1/m)", title=title)
    return axes.scatter(*k.reshape(-1, 2).T, s=size, c=np.arange(len(k)).repeat(k.shape[1]), linewidths=0)
