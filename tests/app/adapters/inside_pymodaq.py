"""The tests that test_pymodaq.py runs in a process and a home folder of their own."""

# ruff: noqa: E402
import os
import struct
import sys
import time
import zlib
from pathlib import Path

network_attempts = []


def confine(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        network_attempts.append((event, arguments))
        raise PermissionError("these tests stay off the network")
    # As for any user but root, PyMoDAQ then keeps its system-wide settings in the home folder.
    if event == "os.mkdir" and (path := Path(arguments[0])).name == ".pymodaq" and path.parent != Path.home():
        raise PermissionError("these tests stay in their own folder")


sys.addaudithook(confine)

import numpy as np
import pytest
import yaml
from pymodaq.control_modules.daq_viewer import DAQ_Viewer
from pymodaq.control_modules.daq_viewer_ui.viewer_selector import SelectedModule
from pymodaq.control_modules.enums import DAQTypesEnum
from pymodaq.control_modules.instruments import get_viewer_plugins
from pymodaq.utils.plugin_testing import grab_and_wait, make_detector, wait_for_signal
from pymodaq_gui.qt_utils import mkQApp
from pymodaq_utils.config import GlobalConfig
from pymodaq_utils.plugin_tools.checks import check_plugin_module, find_plugin_modules
from qtpy import QtWidgets

from support.hosts import SMALL_BENCH, height_error, phase_error

LOADED_AT_START = set(sys.modules)
PATIENCE_MS = 200_000
APPLICATION = mkQApp("nlpsa tests")


@pytest.fixture
def bench_file(tmp_path):
    path = tmp_path / "bänch.yaml"
    path.write_text(yaml.safe_dump(SMALL_BENCH))
    return str(path)


@pytest.fixture
def make():
    made = []

    def make(controller=None, **settings):
        made.append(make_detector(get_viewer_plugins("DAQ2D", "NLPSA")[1], controller, **settings))
        return made[-1]

    yield make
    for plugin in made:
        plugin.close()


def grab(plugin, scans=1):
    return {data.name: data for data in grab_and_wait(plugin, scans)}


def deep_colour_png(frame):
    """A kind of image that nlpsa reads with OpenCV, written without it."""
    rows = b"".join(b"\0" + np.repeat(row, 3).astype(">u2").tobytes() for row in frame)
    header = struct.pack(">IIBBBBB", *frame.shape[::-1], 16, 2, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def spin_until(condition):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not condition():
        assert time.monotonic() < deadline
        APPLICATION.processEvents()
        time.sleep(0.005)


def test_pymodaq_finds_it_accepts_it_and_starts_no_slower_for_it():
    (module,) = find_plugin_modules("nlpsa.app.adapters.pymodaq_plugin")
    assert check_plugin_module(module).failing("warning", strict_imports=True) == []
    assert module.import_path in LOADED_AT_START and "nlpsa" in GlobalConfig()
    assert not {"nlpsa.acquisition", "harvesters", "cv2"} & LOADED_AT_START


def test_a_grab_delivers_the_mirrors_maps_with_units_and_axes(make, bench_file):
    plugin = make(bench_file=bench_file)
    assert plugin.initialized, plugin.init_info
    data, simulation = grab(plugin), plugin.controller.simulation
    assert height_error(data["height"][0], simulation) < 1
    assert phase_error(data["phase"][0], simulation) < 0.03
    assert np.nanmax(data["modulation"][0]) == pytest.approx(4095 * 0.48 * 0.8, rel=0.1)
    assert [data[name].units for name in ("phase", "height", "modulation")] == ["rad", "nm", "count"]
    across = data["height"].get_axis_from_index(1)[0]
    assert (across.label, across.units, across.get_data()[-1]) == ("x", "m", pytest.approx(79e-4))
    assert data["figures"][0][0] == pytest.approx(np.nanstd(data["height"][0]), rel=1e-4)
    assert "cv2" not in sys.modules


def test_with_no_bench_file_it_says_that_it_is_simulated(make):
    plugin = make()
    assert plugin.initialized and "Simulated" in plugin.init_info and "Simulated" in plugin.settings["camera"]


def test_naverage_averages_surfaces_and_not_wrapped_phases(make, bench_file):
    plugin = make(bench_file=bench_file)
    simulation = plugin.controller.simulation
    single = height_error(grab(plugin)["height"][0], simulation)
    data = grab(plugin, 9)
    assert height_error(data["height"][0], simulation) < 0.5 * single
    assert phase_error(data["phase"][0], simulation) < 0.03


def test_a_blocked_beam_gives_empty_maps_and_a_warning_and_then_recovers(make, bench_file):
    plugin = make(bench_file=bench_file)
    grab(plugin)
    plugin.controller.simulation.blocked = True
    data = grab(plugin)
    assert all(np.isnan(data[name][0]).all() for name in ("phase", "height", "modulation", "figures"))
    assert (data["height"].warnings, data["warnings"][0][0]) == ("no_fringes", 1)
    assert "fringes" in plugin.settings["warnings"]
    plugin.controller.simulation.blocked = False
    assert height_error(grab(plugin)["height"][0], plugin.controller.simulation) < 1
    assert plugin.settings["warnings"] == ""


def test_a_bad_bench_file_is_explained(make, tmp_path):
    (tmp_path / "bad.yaml").write_text("wavelenght: 633 nm")
    plugin = make(bench_file=str(tmp_path / "bad.yaml"))
    assert not plugin.initialized and "Did you mean 'wavelength'" in plugin.init_info


def test_only_the_master_closes_the_bench_and_sends_the_piezo_home(make, bench_file):
    master = make(bench_file=bench_file)
    piezo = master.controller.simulation.piezo
    start = piezo.command
    slave = make(master.controller)
    grab(slave)
    slave.close()
    grab(master)
    assert piezo.command != start
    master.close()
    assert piezo.command == start


def test_replaying_images_loads_opencv_but_leaves_qt_its_own_plugins(make, bench_file, tmp_path):
    (tmp_path / "frames").mkdir()
    for index, frame in enumerate(make(bench_file=bench_file).controller.measure().frames):
        (tmp_path / "frames" / f"{index}.png").write_bytes(deep_colour_png(frame))
    (tmp_path / "replay.yaml").write_text("camera: {driver: replay, path: frames}")
    before = dict(os.environ)
    assert np.isfinite(grab(make(bench_file=str(tmp_path / "replay.yaml")))["figures"][0][0])
    assert "cv2" in sys.modules
    assert dict(os.environ) == before


def test_pymodaqs_own_viewer_shows_the_maps_and_stops_when_the_camera_is_unplugged(bench_file):
    window = QtWidgets.QWidget()
    viewer = DAQ_Viewer(window, title="interferometer")
    viewer.detector = SelectedModule(DAQTypesEnum.DAQ2D, "NLPSA")
    viewer.settings.child("detector_settings", "bench_file").setValue(bench_file)
    assert wait_for_signal(viewer.init_signal, lambda: viewer.init_hardware_ui(True), PATIENCE_MS)
    try:
        simulation = viewer.controller_and_thread.controller.simulation
        data = wait_for_signal(viewer.grab_done_signal, viewer.snap, PATIENCE_MS)
        assert height_error(data.get_data_from_name("height")[0], simulation) < 1
        assert [type(each).__name__ for each in viewer.viewers] == ["Viewer2D"] * 3 + ["Viewer0D"]

        running = []
        viewer.grab_status.connect(running.append)
        wait_for_signal(viewer.grab_done_signal, viewer.grab, PATIENCE_MS)
        simulation.camera_cable.unplug()
        spin_until(lambda: "unplugged" in viewer.settings["detector_settings", "warnings"])
        spin_until(lambda: not viewer.grab_state and running[-1] is False)
    finally:
        viewer.quit_fun()


def test_nothing_reached_for_the_network():
    assert network_attempts == []
    assert not GlobalConfig()("utils", "network", "leco-server", "run_coordinator_at_startup")
