"""What acquisition asks of a camera and a phase shifter, whether real or simulated."""

import time
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from numpy.typing import NDArray


class DeviceError(RuntimeError):
    """A device is silent, busy, unplugged or talking nonsense. The message says what to try."""


@dataclass(frozen=True)
class CameraInfo:
    """What a camera is. `saturation` is the count at which its pixels clip."""

    name: str
    serial: str
    shape: tuple[int, int]
    saturation: int


@dataclass(frozen=True)
class ShifterInfo:
    """What a phase shifter is. Commands, `limits`, `start` and `resolution` are all in `unit`.

    `limits` is the range that both the configuration and the device allow, and `start` is the command
    that was in force on connecting.
    """

    name: str
    serial: str
    unit: str
    limits: tuple[float, float]
    start: float
    resolution: float = 0.0


@runtime_checkable
class Camera(Protocol):
    """An open camera. One thread at a time uses it, and every call has a deadline."""

    @property
    def info(self) -> CameraInfo: ...

    @property
    def exposure(self) -> float | None:
        """The exposure time in seconds, or None for a camera that has no such control."""

    def set_exposure(self, seconds: float) -> float:
        """Set the nearest exposure that the camera allows, and return it."""

    def grab(self) -> NDArray[Any]:
        """One whole frame whose exposure began after this call. The caller owns the array."""

    def close(self) -> None:
        """Restore what was changed and let go of the device. Safe to call twice."""


@runtime_checkable
class PhaseShifter(Protocol):
    """An open phase shifter. Opening does not move it, and every call has a deadline."""

    @property
    def info(self) -> ShifterInfo: ...

    def move(self, command: float) -> None:
        """Return once the controller has taken the command, and is on target if it can tell.

        A command outside `info.limits` raises ValueError and sends nothing.
        """

    def close(self) -> None:
        """Return to `info.start` and let go of the device. Safe to call twice."""


class Clock(Protocol):
    """The time in which devices live. A simulated bench brings its own, so that waiting is free."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    """Real time."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)
