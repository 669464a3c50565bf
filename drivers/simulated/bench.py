"""A piezo and a camera, coupled through one optical scene, with the truth open to tests."""

import math
import threading
from collections import deque
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...config.schema import BenchConfig
from ...config.simulation import SimulationSettings
from ...processing.arrays import Floats, Mask
from ..protocols import Clock
from .clock import VirtualClock
from .devices import Cable, SimulatedCamera, SimulatedShifter
from .piezo import Piezo
from .scene import Scene
from .sensor import digitise

# The exposure at which the light has its stated level.
USUAL_EXPOSURE = 2e-3
# The truth of this many frames is kept, so that a long stream does not grow.
REMEMBERED_FRAMES = 4096
_INSTANTS = (np.arange(5) + 0.5) / 5
# Three tones that never repeat together stand for a resonance.
_TONES = np.array([1 / math.sqrt(2), 1.0, math.pi / 2])


class SimulatedBench:
    """The world behind the simulated drivers and the emulators.

    While it runs, set `blocked` or `piezo.gain`, call `set_height`, or pull `camera_cable` or
    `shifter_cable`. Time is virtual unless a `clock` is given.
    """

    def __init__(
        self,
        settings: SimulationSettings | None = None,
        wavelength: float = 632.8e-9,
        wedge_factor: float = 0.5,
        clock: Clock | None = None,
    ) -> None:
        self.settings = settings or SimulationSettings()
        self.clock: Clock = clock or VirtualClock()
        self.piezo = Piezo(self.settings.piezo, self.clock)
        self.camera_cable, self.shifter_cable = Cable("camera"), Cable("piezo")
        self.blocked = False
        self.frames_rendered = 0
        self._metres_per_radian = wavelength * wedge_factor / math.tau
        self._scene = Scene(self.settings, self._metres_per_radian)
        self._random = np.random.default_rng(self.settings.seed)
        self._tone_phases = self._random.uniform(0, math.tau, len(_TONES))
        self._began = self.clock.now()
        self._shifts: deque[float] = deque(maxlen=REMEMBERED_FRAMES)
        self._lock = threading.Lock()

    @classmethod
    def from_config(cls, config: BenchConfig, clock: Clock | None = None) -> Self:
        return cls(config.simulation, config.wavelength, config.wedge_factor, clock)

    def open_camera(self, exposure: float = USUAL_EXPOSURE) -> SimulatedCamera:
        return SimulatedCamera(self, exposure)

    def open_shifter(self, limits: tuple[float, float] | None = None) -> SimulatedShifter:
        return SimulatedShifter(self, limits)

    @cached_property
    def camera(self) -> SimulatedCamera:
        """A camera with the default settings, opened on first use."""
        return self.open_camera()

    @cached_property
    def shifter(self) -> SimulatedShifter:
        """A shifter with the piezo's whole range, opened on first use."""
        return self.open_shifter()

    def render(self, exposure: float = USUAL_EXPOSURE) -> NDArray[Any]:
        """The frame of an exposure that begins now. It does not wait for that time to pass."""
        settings, times = self.settings, self.clock.now() + exposure * _INSTANTS
        travel = settings.direction * np.array([self.piezo.position(time) for time in times])
        with self._lock:
            shifts = (travel + self._disturbance(times - self._began)) / self._metres_per_radian
            flicker, *jitter = self._random.standard_normal(3)
            tilt = travel.mean() * np.array(settings.piezo.tilt) + settings.cavity.tilt_jitter * np.array(
                jitter
            )
            light = self._scene.fringes(shifts, tilt / self._metres_per_radian)
            brightness = (
                settings.light.level * exposure / USUAL_EXPOSURE * (1 + settings.light.flicker * flicker)
            )
            light *= 0.0 if self.blocked else float(brightness)
            self._shifts.append(float(shifts.mean()))
            self.frames_rendered += 1
            return digitise(light, settings.sensor, self._random)

    def _disturbance(self, elapsed: Floats) -> Floats:
        cavity = self.settings.cavity
        tones = np.sin(math.tau * cavity.vibration_frequency * np.outer(elapsed, _TONES) + self._tone_phases)
        length: Floats = (
            cavity.vibration * math.sqrt(2 / len(_TONES)) * tones.sum(axis=1) + cavity.drift * elapsed
        )
        return length

    def set_height(self, height: ArrayLike) -> None:
        """Put in another mirror: a map of heights in metres, of the frame's shape."""
        with self._lock:
            self._scene.set_height(height)

    @property
    def aperture(self) -> Mask:
        return self._scene.aperture

    @property
    def height(self) -> Floats:
        """The mirror's true height in metres, without the carrier's tilt, and NaN outside the pupil."""
        return self._scene.height

    def true_steps(self, count: int, first: int | None = None) -> Floats:
        """The steps of `count` frames, from frame number `first` or else the latest, as a scan should find
        them: cumulative, at the pupil's centre, and positive for a rising command."""
        shifts = self._recall(count, first)
        steps: Floats = self.settings.direction * (shifts - shifts[0])
        return steps

    def true_phase(self, count: int, first: int | None = None) -> Floats:
        """The unwrapped phase that those frames should give, but for any tilt of the moving mirror."""
        phase: Floats = self.settings.direction * (self._scene.phase + self._recall(count, first)[0])
        return phase

    def _recall(self, count: int, first: int | None) -> Floats:
        with self._lock:
            shifts, rendered = np.array(self._shifts), self.frames_rendered
        start = (rendered - count if first is None else first) - (rendered - len(shifts))
        if count < 1 or not 0 <= start <= len(shifts) - count:
            raise ValueError(f"Only frames {rendered - len(shifts)} to {rendered - 1} are remembered.")
        return shifts[start : start + count]
