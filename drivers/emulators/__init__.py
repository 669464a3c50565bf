"""Piezo controllers in software. Each answers on a port, byte for byte, and moves the simulated piezo."""

from .models import MODELS, emulate
from .server import FAULTS, Emulator

__all__ = ["FAULTS", "MODELS", "Emulator", "emulate"]
