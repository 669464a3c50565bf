"""A bench whose frames are rendered beforehand, so that what is timed is not the simulator."""

import math
import time

import numpy as np

from nlpsa.acquisition import Interferometer
from nlpsa.config import load_config
from nlpsa.drivers.protocols import CameraInfo, ShifterInfo, WallClock
from nlpsa.drivers.registry import Devices
from nlpsa.drivers.simulated import SimulatedBench

# The shifter is a DAC with this many counts to a fringe. Seven does not divide it, so the steps are uneven.
COUNTS = 40
IDEAL_PIEZO = {"gain_error": 0, "nonlinearity": 0, "hysteresis": 0, "creep": 0, "settling": 0}


class Dac:
    info = ShifterInfo("DAC", "", "counts", (0.0, 10.0 * COUNTS), 5.0 * COUNTS, resolution=1.0)
    count = int(info.start)

    def move(self, command):
        self.count = round(command)

    def close(self):
        pass


class PacedCamera:
    """A triggered camera: a fresh copy of the frame for the DAC's position, one period after it is asked."""

    exposure = None

    def __init__(self, frames, dac, period):
        self.info = CameraInfo("Paced camera", "", frames[0].shape, 4095)
        self._frames, self._dac, self._period = frames, dac, period

    def grab(self):
        due = time.perf_counter() + self._period
        frame = self._frames[self._dac.count % COUNTS].copy()
        time.sleep(max(0.0, due - time.perf_counter()))
        return frame

    def close(self):
        pass


def render(side, harmonics=()):
    """One fringe of the default mirror in 12 bits, with shot and read noise, at each count of the DAC."""
    simulation = {"sensor": {"shape": [side, side]}, "piezo": IDEAL_PIEZO, "light": {"harmonics": harmonics}}
    config = load_config({"simulation": simulation})
    world, piezo = SimulatedBench.from_config(config), config.simulation.piezo
    fringe = config.wavelength * config.wedge_factor / piezo.travel * np.ptp(piezo.range)
    frames = []
    for count in range(COUNTS):
        world.piezo.drive(count * fringe / COUNTS)
        world.clock.sleep(1)
        frames.append(world.render())
    return frames


def open_bench(frames, period):
    shifter = {"driver": "simulated", "sensitivity": f"{math.tau / COUNTS} rad/counts"}
    dac = Dac()
    config = load_config({"shifter": shifter, "scan": {"settle": 0}})
    return Interferometer(config, Devices(PacedCamera(frames, dac, period), dac, WallClock()))
