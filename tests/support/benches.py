"""Small simulated benches, and a sweep recorded as a lab's own program would record it."""

import numpy as np

from nlpsa.config import load_config
from nlpsa.drivers.simulated import SimulatedBench

FRINGE = 632.8e-9 / 2
IDEAL_PIEZO = {"gain_error": 0, "nonlinearity": 0, "hysteresis": 0, "creep": 0, "settling": 0}


def small_settings(top=None, **simulation):
    """The keys of a bench file with 48 x 64 frames. Keywords are sections of `simulation`."""
    simulation["sensor"] = {"shape": [48, 64], **simulation.get("sensor", {})}
    return {**(top or {}), "simulation": simulation}


def small_config(top=None, **simulation):
    return load_config(small_settings(top, **simulation))


def small_world(top=None, **simulation):
    return SimulatedBench.from_config(small_config(top, **simulation))


def record_sweep(world, commands):
    frames = []
    for command in commands:
        world.shifter.move(float(command))
        world.clock.sleep(0.03)
        frames.append(world.camera.grab())
    return np.array(frames)


def up_and_down(low, high, count):
    up = np.linspace(low, high, count)
    return np.concatenate([up, up[-2::-1]])


def before_frame(world, number, action):
    """Call `action` once, just before the world renders frame `number`."""
    render, pending = world.render, [action]

    def interrupted(*arguments):
        if world.frames_rendered == number and pending:
            pending.pop()()
        return render(*arguments)

    world.render = interrupted
