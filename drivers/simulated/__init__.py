"""The simulated bench."""

from .bench import SimulatedBench
from .clock import VirtualClock

__all__ = ["SimulatedBench", "VirtualClock"]
