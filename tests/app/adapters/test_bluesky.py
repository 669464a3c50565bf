"""The detector in Bluesky's own RunEngine."""

import asyncio
import importlib
import threading
import time
import warnings

import numpy as np
import pytest

from nlpsa.acquisition import Interferometer
from nlpsa.app.adapters.bluesky import PhaseDetector
from nlpsa.config.schema import BenchConfig
from nlpsa.drivers.protocols import DeviceError
from nlpsa.processing.errors import NoFringesError
from support.hosts import SMALL_BENCH, height_error, phase_error, require


@pytest.fixture
def bluesky(monkeypatch):
    require("bluesky")
    # Bluesky's tracing does nothing unless a provider is installed and named.
    monkeypatch.delenv("OTEL_PYTHON_TRACER_PROVIDER", raising=False)
    monkeypatch.setenv("OTEL_SDK_DISABLED", "true")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        importlib.import_module("bluesky.plans")
    return importlib.import_module("bluesky")


@pytest.fixture
def run(bluesky):
    """Run a plan, check each document against Bluesky's schema, and keep them by kind in `run.documents`."""
    import event_model

    loop = asyncio.new_event_loop()
    engine = bluesky.RunEngine({}, loop=loop, context_managers=[], during_task=bluesky.utils.DuringTask())

    def keep(kind, document):
        event_model.schema_validators[event_model.DocumentNames(kind)].validate(document)
        execute.documents.setdefault(kind, []).append(document)

    def execute(plan):
        execute.documents = {}
        engine(plan, keep)
        return [event["data"] for event in execute.documents["event"]]

    yield execute
    loop.call_soon_threadsafe(loop.stop)
    while loop.is_running():
        time.sleep(0.001)
    loop.close()


@pytest.fixture
def bench():
    with Interferometer.from_config(SMALL_BENCH) as bench:
        yield bench


class Arrived:
    done = success = True

    def add_callback(self, callback):
        callback(self)

    def exception(self, timeout=0):
        return None


class Bender:
    """A motor that scales the simulated mirror."""

    name, parent, position = "bender", None, 1.0

    def __init__(self, simulation):
        self.simulation, self.rest = simulation, np.nan_to_num(simulation.height)

    def set(self, position):
        self.position = position
        self.simulation.set_height(position * self.rest)
        return Arrived()

    def read(self):
        return {self.name: {"value": self.position, "timestamp": time.time()}}

    def describe(self):
        return {self.name: {"source": "test", "dtype": "number", "shape": []}}


def test_it_has_blueskys_protocols(bluesky, bench):
    detector, protocols = PhaseDetector(bench), bluesky.protocols
    for protocol in ("Readable", "Triggerable", "Configurable", "Stageable", "HasHints", "HasParent"):
        assert isinstance(detector, getattr(protocols, protocol))
    status = detector.trigger()
    assert status.exception(60) is None
    assert isinstance(status, protocols.Status) and status.done and status.success


def test_count_records_fresh_maps_of_the_mirror_as_described(bluesky, run, bench):
    first, last = run(bluesky.plans.count([PhaseDetector(bench, name="flat")], num=2))
    assert height_error(last["flat_height"], bench.simulation) < 1
    assert phase_error(last["flat_phase"], bench.simulation) < 0.03
    assert last["flat_rms"] == pytest.approx(np.nanstd(last["flat_height"]), rel=1e-4)
    assert not np.array_equal(first["flat_modulation"], last["flat_modulation"], equal_nan=True)
    (descriptor,) = run.documents["descriptor"]
    for name, key in descriptor["data_keys"].items():
        assert list(np.shape(last[name])) == key["shape"]
        assert key["dtype"] != "array" or last[name].dtype.str == key["dtype_numpy"]
    stored = descriptor["configuration"]["flat"]["data"]["flat_bench"]
    assert BenchConfig.from_yaml(stored).surface.pixel_size == 1e-4


def test_scan_measures_after_each_move(bluesky, run, bench):
    detector = PhaseDetector(bench, maps=False)
    points = run(bluesky.plans.scan([detector], Bender(bench.simulation), 0.5, 1.5, 3))
    assert set(points[0]) == {"bender", "nlpsa_rms", "nlpsa_pv", "nlpsa_warnings"}
    ratios = [point["nlpsa_rms"] / points[1]["nlpsa_rms"] for point in points]
    assert ratios == pytest.approx([0.5, 1, 1.5], rel=0.01)


def test_averaging_lowers_the_noise(bluesky, run, bench):
    (data,) = run(bluesky.plans.count([PhaseDetector(bench, name="one")]))
    (mean,) = run(bluesky.plans.count([PhaseDetector(bench, name="nine", average=9)]))
    errors = [height_error(height, bench.simulation) for height in (data["one_height"], mean["nine_height"])]
    assert errors[1] < 0.5 * errors[0]


def test_warnings_are_recorded_with_the_maps(bluesky, run, bench):
    bench.measure()
    bench.devices.camera.set_exposure(3e-3)
    (data,) = run(bluesky.plans.count([PhaseDetector(bench)]))
    assert "saturation" in data["nlpsa_warnings"].split(",")


@pytest.mark.parametrize("fault", [NoFringesError, DeviceError])
def test_a_failed_measurement_fails_the_plan_and_leaves_no_old_map_to_read(bluesky, run, bench, fault):
    detector = PhaseDetector(bench)
    run(bluesky.plans.count([detector]))
    bench.simulation.blocked = True
    if fault is DeviceError:
        bench.simulation.camera_cable.unplug()
    with pytest.raises(bluesky.FailedStatus) as failure:
        run(bluesky.plans.count([detector]))
    assert isinstance(failure.value.__cause__, fault)
    assert "event" not in run.documents and run.documents["stop"][0]["exit_status"] == "fail"
    with pytest.raises(RuntimeError, match="no finished measurement"):
        detector.read()


def test_triggers_that_overlap_take_turns_and_unstaging_waits_for_them(bench):
    detector = PhaseDetector(bench, name="turns")
    statuses = [detector.trigger() for _ in range(3)]
    detector.unstage()
    assert all(status.success for status in statuses)
    assert phase_error(detector.read()["turns_phase"]["value"], bench.simulation) < 0.03
    assert "turns" not in [thread.name for thread in threading.enumerate()]
