import numpy as np
import pytest

from nlpsa.acquisition import Interferometer
from nlpsa.config.loader import load_config
from nlpsa.drivers.protocols import WallClock
from nlpsa.drivers.registry import Devices
from nlpsa.drivers.simulated import SimulatedBench
from support.gentl import TRIGGER_NODES, VirtualCamera
from support.hosts import SMALL_BENCH, height_error


@pytest.mark.parametrize("without", [(), TRIGGER_NODES], ids=["triggered", "free-running"])
def test_a_scan_over_a_slow_lossy_link_sees_each_step_settled_and_recovers_the_mirror(
    cleanup, connect, without
):
    config = load_config(SMALL_BENCH | {"shifter": {"driver": "simulated", "sensitivity": "17 nm/V"}})
    world = SimulatedBench.from_config(config, WallClock())
    device = cleanup.enter_context(VirtualCamera.of(world, without=without, LATENCY=0.012, PADDING=2))
    camera = connect(device, pixel_format="Mono12Packed", timeout="150 ms")
    device.inject("truncate", after=2)
    device.inject("drop", after=2)
    with Interferometer(config, Devices(camera, world.shifter, world.clock, world)) as bench:
        measurement = bench.measure()
    assert not device.faults
    # A frame from the step before would put a whole increment, 0.9 rad, between these. The piezo is not
    # calibrated, so its own errors add up along the scan, and the cumulative steps would not show that.
    assert np.diff(measurement.steps) == pytest.approx(np.diff(measurement.nominal), abs=0.3)
    assert min(measurement.steps[1:] - measurement.steps[:-1]) > 0.6
    assert height_error(1e9 * measurement.surface().height, world) < 1
