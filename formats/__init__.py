"""Image stacks, recordings and surface files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calibration import Calibration, read_calibration
    from .recording import Recording, read_recording, write_recording
    from .series import read_series
    from .stack import read_stack
    from .surfaces import read_surface, write_surface

__all__ = [
    "Calibration",
    "Recording",
    "read_calibration",
    "read_recording",
    "read_series",
    "read_stack",
    "read_surface",
    "write_recording",
    "write_surface",
]

# Each format brings a library of its own, which is loaded only when that format is used.
_MODULES = {
    "Calibration": "calibration",
    "Recording": "recording",
    "read_calibration": "calibration",
    "read_recording": "recording",
    "read_series": "series",
    "read_stack": "stack",
    "read_surface": "surfaces",
    "write_recording": "recording",
    "write_surface": "surfaces",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
