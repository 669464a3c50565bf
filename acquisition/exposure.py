"""Find the exposure of best contrast: the longest that clips nothing."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..drivers.protocols import Camera, DeviceError
from ..processing.arrays import Mask
from ..processing.errors import NoFringesError

# The brightest fringes go to this share of saturation, which leaves room for shot noise and flicker.
TARGET = 0.85
TOLERANCE = 0.04
# So many of the brightest pixels may be hot ones or glints, and are allowed to clip.
IGNORED_SHARE = 2e-4
# Fringes hardly stand still for longer. If this is not enough, the beam is more likely blocked than dim.
LONGEST_SECONDS = 0.2
# Clipped frames do not tell by how much, and dark ones are mostly black level.
_CLIPPED_FACTOR, _MOST_FACTOR = 0.3, 8.0
_MOST_TRIES = 14


def adjust_exposure(
    camera: Camera, look: Callable[[], Sequence[NDArray[Any]]], mask: Mask | None = None
) -> float:
    """Set and return the exposure for what `look()` grabs. If there is none, the old one is put back."""
    before = camera.exposure
    if before is None:
        raise DeviceError(f"{camera.info.name} has no exposure control. Dim or brighten the beam instead.")
    exposure, longest = before, max(before, LONGEST_SECONDS)
    for _ in range(_MOST_TRIES):
        level = _peak(look(), mask) / camera.info.saturation
        if abs(level - TARGET) <= TOLERANCE:
            return exposure
        factor = _CLIPPED_FACTOR if level >= 1 else TARGET / max(level, TARGET / _MOST_FACTOR)
        previous, exposure = exposure, camera.set_exposure(min(exposure * factor, longest))
        if exposure == previous:
            break
    # The camera's range or its coarse steps may stop short of the target. That is still the best there is.
    if level > TARGET / _MOST_FACTOR:
        return exposure
    with suppress(DeviceError):
        camera.set_exposure(before)
    raise NoFringesError(
        f"There is hardly any light even at {exposure * 1e3:.3g} ms, so the exposure stays as it was. "
        "Check that the beam is not blocked."
    )


def _peak(frames: Sequence[NDArray[Any]], mask: Mask | None) -> float:
    brightest = np.max(frames, axis=0)
    return float(np.quantile(brightest if mask is None else brightest[mask], 1 - IGNORED_SHARE))
