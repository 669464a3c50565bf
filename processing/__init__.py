"""Arrays in, arrays out: algorithm design, steps, demodulation, unwrapping and surfaces."""

import importlib
from typing import TYPE_CHECKING, Any

from .design import PSA, design_psa
from .errors import InputError, NoFringesError

if TYPE_CHECKING:
    from .demodulation import demodulate

__all__ = ["PSA", "InputError", "NoFringesError", "demodulate", "design_psa"]

# These need Numba, which takes a good part of a second to import.
_LAZY = {"demodulate": "demodulation"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
