"""What every phase shifter promises.

To run it on a real one too, name a bench file in NLPSA_TEST_BENCH. The piezo then moves over the whole of
that file's limits.
"""

import math
import os
from contextlib import ExitStack

import pytest

from nlpsa.config.loader import load_config
from nlpsa.drivers.protocols import DeviceError, PhaseShifter
from nlpsa.drivers.registry import open_shifter
from support.controllers import CONTROLLERS, bench_with, emulated, rest_position, share

REAL_BENCH = os.environ.get("NLPSA_TEST_BENCH")


class Rig:
    """Opens one shifter again and again. `bench` holds the truth, unless the device is real."""

    def __init__(self, name, stack):
        self._stack = stack
        # Without hysteresis and creep, a piezo that is back at its command is back at its place.
        self.bench = None if name == "yours" else bench_with(hysteresis=0, creep=0)
        if name == "yours":
            self.settings = load_config(REAL_BENCH).shifter
        elif name == "simulated":
            self.settings = load_config().shifter
        else:
            model, state = CONTROLLERS[name]
            device = stack.enter_context(emulated(model, self.bench, **state))
            self.settings = load_config({"shifter": device.settings | {"timeout": "5 s"}}).shifter

    def open(self, **changes):
        shifter = open_shifter(self.settings.model_copy(update=changes), self.bench)
        self._stack.callback(shifter.close)
        return shifter


@pytest.fixture(params=["simulated", *CONTROLLERS, *(["yours"] if REAL_BENCH else [])])
def rig(request):
    with ExitStack() as stack:
        yield Rig(request.param, stack)


def test_connecting_describes_the_device_and_moves_nothing(rig):
    shifter = rig.open()
    info = shifter.info
    shifter.close()

    assert isinstance(shifter, PhaseShifter)
    assert info.name
    assert info.unit
    assert info.limits[0] <= info.start <= info.limits[1]
    assert 0 <= info.resolution < (info.limits[1] - info.limits[0]) / 10
    if rig.bench:
        assert rig.bench.piezo.extremes == (37.5, 37.5)
    else:
        assert rig.open().info.start == pytest.approx(info.start, abs=reading_error(info))


def test_it_follows_commands_over_its_whole_range_and_returns_on_closing(rig):
    shifter = rig.open()
    info, positions = shifter.info, []
    for command in (info.limits[0], share(shifter, 0.3), share(shifter, 0.7), info.limits[1]):
        shifter.move(command)
        if rig.bench:
            positions.append(rest_position(rig.bench))
    shifter.close()

    assert rig.open().info.start == pytest.approx(info.start, abs=reading_error(info))
    if rig.bench:
        assert positions[0] + 100 < positions[1] < positions[2] - 100 < positions[3] - 200
        assert rest_position(rig.bench) == pytest.approx(0, abs=1)


def test_a_command_outside_the_configured_limits_is_refused_and_nothing_moves(rig):
    first = rig.open()
    start, (low, high) = first.info.start, first.info.limits
    first.close()
    narrow = ((low + start) / 2, (start + high) / 2)
    shifter = rig.open(limits=narrow)

    assert shifter.info.limits == narrow
    beyond = (math.nextafter(narrow[0], -math.inf), math.nextafter(narrow[1], math.inf))
    for command in (*beyond, math.nan, math.inf, -math.inf):
        with pytest.raises(ValueError, match="limits"):
            shifter.move(command)
    shifter.close()
    if rig.bench:
        assert rig.bench.piezo.extremes == (37.5, 37.5)


def test_closing_twice_is_safe_and_a_closed_shifter_does_not_move(rig):
    shifter = rig.open()
    shifter.close()
    shifter.close()

    with pytest.raises(DeviceError, match="closed"):
        shifter.move(shifter.info.start)


def reading_error(info):
    """Some controllers can only measure where they are, and a real measurement has noise."""
    return 0.01 * (info.limits[1] - info.limits[0])
