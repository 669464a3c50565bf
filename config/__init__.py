"""The bench description: its schema, its loader and the presets of the simulated bench."""

from .errors import ConfigError
from .loader import load_config
from .schema import BenchConfig
from .section import BenchPath, CameraSection, ShifterSection
from .units import Duration, Length

__all__ = [
    "BenchConfig",
    "BenchPath",
    "CameraSection",
    "ConfigError",
    "Duration",
    "Length",
    "ShifterSection",
    "load_config",
]
