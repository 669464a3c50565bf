"""Emulated piezo controllers, and the real drivers connected to them."""

import os
from contextlib import contextmanager

import pytest

from nlpsa.config.loader import load_config
from nlpsa.drivers.emulators import emulate
from nlpsa.drivers.registry import open_shifter
from nlpsa.drivers.simulated import SimulatedBench

# Every model in each of its loop modes: the emulator's name and the state in which it is found.
CONTROLLERS = {
    "mdt693a": ("mdt693a", {"echo": True}),
    "mdt693b": ("mdt693b", {}),
    "kpz101": ("kpz101", {}),
    "kpz101-closed": ("kpz101", {"closed_loop": True}),
    "e-753": ("e-753", {}),
    "e-753-open": ("e-753", {"closed_loop": False}),
    "e-816": ("e-816", {}),
    "e-816-open": ("e-816", {"closed_loop": False}),
    "nv40-1": ("nv40-1", {}),
    "nv40-3": ("nv40-3", {"channel": 1}),
    "nv40-3-closed": ("nv40-3", {"closed_loop": True}),
    "nv200": ("nv200", {}),
    "nv200-open": ("nv200", {"closed_loop": False}),
    "text-dac": ("text-dac", {}),
}
# One of each protocol.
FAMILIES = ("mdt693b", "kpz101", "e-753", "nv200", "text-dac")

needs_terminal = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def bench_with(**piezo):
    """A small simulated bench in virtual time."""
    return SimulatedBench.from_config(
        load_config({"simulation": {"piezo": piezo, "sensor": {"shape": [16, 16]}}})
    )


def emulated(model, bench=None, **state):
    return emulate(model, bench or bench_with(), **state)


def connect(device, **keys):
    """The real driver on an emulator's port. A key that is None is left out of the bench file."""
    # The timeout is generous, so that only a test that sets its own ever meets it.
    section = device.settings | {"timeout": "5 s"} | keys
    return open_shifter(load_config({"shifter": {k: v for k, v in section.items() if v is not None}}).shifter)


@contextmanager
def connected(device, **keys):
    shifter = connect(device, **keys)
    try:
        yield shifter
    finally:
        shifter.close()


def share(shifter, fraction):
    """The command at that fraction of the shifter's limits."""
    low, high = shifter.info.limits
    return low + fraction * (high - low)


def rest_position(bench):
    """Where the piezo is once it has settled, in nanometres."""
    bench.clock.sleep(0.05)
    return bench.piezo.position() * 1e9
