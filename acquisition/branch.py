"""The rising branch of a phase shifter: phase against command, and its inverse."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..processing.arrays import Floats

# Straight lines between this many points follow any real curve to well under a milliradian.
_POINTS = 513
# Past its last point a curve goes on with the slope of this last share of it, which noise hardly moves.
_END_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Branch:
    """Phase in radians, from 0 at `commands[0]`, the turning point from which the command rises."""

    commands: Floats
    phases: Floats

    @classmethod
    def straight(cls, low: float, high: float, sensitivity: float) -> Self:
        commands = np.linspace(low, high, _POINTS)
        return cls(commands, sensitivity * (commands - low))

    @classmethod
    def through(cls, commands: Floats, phases: Floats) -> Self:
        dense = np.linspace(commands[0], commands[-1], _POINTS)
        return cls(dense, _smooth_curve(dense, commands, phases - phases[0]))

    @property
    def low(self) -> float:
        return float(self.commands[0])

    @property
    def high(self) -> float:
        return float(self.commands[-1])

    @property
    def reach(self) -> float:
        return float(self.phases[-1])

    def phase_at(self, commands: ArrayLike) -> Floats:
        return np.interp(np.asarray(commands, dtype=float), self.commands, self.phases)

    def command_for(self, phases: ArrayLike) -> Floats:
        """The commands that give `phases`. They never leave the branch."""
        return np.interp(np.asarray(phases, dtype=float), self.phases, self.commands)

    def up_to(self, high: float) -> Self:
        commands = np.linspace(self.low, min(high, self.high), _POINTS)
        return type(self)(commands, self.phase_at(commands))

    def bent(self, commands: Floats, phases: Floats) -> Self:
        """This branch, stretched smoothly until it passes through measured points that rise together."""
        stretched = _smooth_curve(self.phases, self.phase_at(commands), phases)
        return type(self)(self.commands, stretched - stretched[0])


def _smooth_curve(at: Floats, x: Floats, y: Floats) -> Floats:
    """A curve through rising points that never falls between them, and is straight beyond them."""
    from scipy.interpolate import PchipInterpolator

    inside = np.clip(at, x[0], x[-1])
    curve = PchipInterpolator(x, y)
    length = _END_SHARE * (x[-1] - x[0])
    first, last = (curve(x[0] + length) - y[0]) / length, (y[-1] - curve(x[-1] - length)) / length
    values: Floats = curve(inside) + (at - inside) * np.where(at < inside, first, last)
    return values
