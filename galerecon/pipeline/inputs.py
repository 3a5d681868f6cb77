"""The arrays that a user may give beside the scan."""

from pathlib import Path

import numpy as np

from galerecon.errors import InputError


def read_prior(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """The magnitude `(frame, z, y, x)` for a result of this shape."""
    try:
        prior = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError, EOFError, SyntaxError, TypeError) as error:
        reason = getattr(error, "strerror", None) or "it is no whole .npy array"
        raise InputError(f"The prior {path} cannot be read: {reason}. Give the .npy of an earlier result.") from None
    if (
        prior.ndim < 2
        or prior.shape not in (shape, shape[-3:], shape[-2:], (1, *shape))
        or prior.dtype.kind not in "biufc"
    ):
        raise InputError(
            f"The prior {path} holds {prior.dtype} of shape {prior.shape}. Give numbers of shape {shape[-3:]}."
        )
    magnitude = np.abs(prior).astype(np.float32)
    if not np.isfinite(magnitude).all():
        raise InputError(f"The prior {path} holds NaN or infinity. Give a finite image.")
    return np.broadcast_to(magnitude, (1, *shape)).reshape(-1, *shape[-3:])
