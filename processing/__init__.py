"""Arrays in, arrays out: algorithm design, steps, demodulation, unwrapping and surfaces."""

import importlib
from typing import TYPE_CHECKING, Any

from .design import PSA, design_psa
from .errors import InputError, NoFringesError

if TYPE_CHECKING:
    from .analysis import analyze
    from .demodulation import demodulate
    from .steps import estimate_steps
    from .unwrapping import unwrap

__all__ = [
    "PSA",
    "InputError",
    "NoFringesError",
    "analyze",
    "demodulate",
    "design_psa",
    "estimate_steps",
    "unwrap",
]

# These need Numba, which takes a good part of a second to import.
_LAZY = {
    "analyze": "analysis",
    "demodulate": "demodulation",
    "estimate_steps": "steps",
    "unwrap": "unwrapping",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
