"""The `replay` camera: stored frames, one after another and then again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .protocols import CameraInfo, DeviceError


class ReplayCamera:
    """Plays the stacks `scan(0)` to `scan(count - 1)`, of which it holds one at a time."""

    exposure = None

    def __init__(self, info: CameraInfo, scan: Callable[[int], NDArray[Any]], count: int) -> None:
        self.info = info
        self._scan, self._count = scan, count
        self._next_scan = 0
        self._frames: list[NDArray[Any]] = []
        self._closed = False

    def set_exposure(self, seconds: float) -> float:
        raise DeviceError(f"{self.info.name} has no exposure to set: its frames are already taken.")

    def grab(self) -> NDArray[Any]:
        if self._closed:
            raise DeviceError(f"{self.info.name} is closed.")
        if not self._frames:
            self._frames = list(self._scan(self._next_scan))
            self._next_scan = (self._next_scan + 1) % self._count
        return np.array(self._frames.pop(0))

    def close(self) -> None:
        self._closed = True
        self._frames = []
