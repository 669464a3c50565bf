"""Scans, the live stream and calibration."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calibration import calibrate, calibrate_frames
    from .interferometer import Interferometer
    from .measurement import Measurement

__all__ = ["Interferometer", "Measurement", "calibrate", "calibrate_frames"]

# Commands that only read files use parts of this package, and should not wait for the drivers to load.
_LAZY = {
    "Interferometer": "interferometer",
    "Measurement": "measurement",
    "calibrate": "calibration",
    "calibrate_frames": "calibration",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
