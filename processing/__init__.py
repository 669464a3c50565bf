"""Arrays in, arrays out: algorithm design, steps, demodulation, unwrapping and surfaces."""

import importlib
from typing import TYPE_CHECKING, Any

from .design import PSA, design_psa
from .errors import InputError, NoFringesError

if TYPE_CHECKING:
    from .analysis import analyze
    from .aperture import Circle, Rectangle
    from .demodulation import demodulate
    from .heights import surface_from
    from .results import Analysis
    from .steps import estimate_steps
    from .surface import Surface
    from .unwrapping import IslandWarning, unwrap

__all__ = [
    "PSA",
    "Analysis",
    "Circle",
    "InputError",
    "IslandWarning",
    "NoFringesError",
    "Rectangle",
    "Surface",
    "analyze",
    "demodulate",
    "design_psa",
    "estimate_steps",
    "surface_from",
    "unwrap",
]

# Most of these need Numba, which takes a good part of a second to import.
_LAZY = {
    "Analysis": "results",
    "Circle": "aperture",
    "IslandWarning": "unwrapping",
    "Rectangle": "aperture",
    "Surface": "surface",
    "analyze": "analysis",
    "demodulate": "demodulation",
    "estimate_steps": "steps",
    "surface_from": "heights",
    "unwrap": "unwrapping",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
