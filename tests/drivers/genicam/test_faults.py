"""Every wait ends, every fault is explained, and the process is left as it was found."""

import gc
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nlpsa.config.cameras import GenICamSettings
from nlpsa.drivers.genicam import open_camera
from nlpsa.drivers.genicam.library import harvesters
from nlpsa.drivers.protocols import DeviceError
from support.gentl import SERIAL, wait_until


@pytest.mark.parametrize("trigger", ["software", "off"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [("drop", "sent no frame within 0.3 s. Check its cable"), ("truncate", "only incomplete frames")],
)
def test_silence_and_a_lossy_link_end_in_an_error(build, connect, fault, message, trigger):
    device = build()
    camera = connect(device, timeout="100 ms", trigger=trigger)
    device.inject(fault, 100_000)
    with pytest.raises(DeviceError, match=message):
        camera.grab()


def test_a_camera_that_never_delivers_fails_on_opening_and_is_restored(build, connect):
    device = build()
    before = device.features()
    device.inject("drop", 100)
    with pytest.raises(DeviceError, match="no frame"):
        connect(device, timeout="20 ms")
    assert device.features() == before


@pytest.mark.parametrize("during_exposure", [False, True])
def test_an_unplugged_camera_is_named_and_can_be_opened_again(build, connect, capfd, caplog, during_exposure):
    device = build()
    camera = connect(device, timeout="150 ms")
    device.inject("unplug") if during_exposure else device.unplug()
    with pytest.raises(DeviceError, match=rf"Virtual \(serial {SERIAL}\).*link is down.*Check its cable"):
        camera.grab()
    camera.close()
    assert "did not take back its earlier" in caplog.text
    device.plug()
    assert connect(device).grab().all()
    assert "Traceback" not in capfd.readouterr().err


def test_a_stream_that_refuses_to_stop_does_not_keep_the_camera_busy(build, connect):
    device = build()
    before = device.features()
    camera = connect(device)
    device["STOP_FAILS"] = 1
    camera.close()
    assert device.features() == before
    device["STOP_FAILS"] = 0
    assert connect(device).grab().all()


def test_a_busy_camera_says_what_to_try(build, connect):
    with pytest.raises(DeviceError, match=r"cannot be opened.*Close any other program.*restart"):
        connect(build(BUSY=1))


def test_opening_a_camera_twice_fails_and_leaves_the_first_working(build, connect):
    device = build()
    camera = connect(device)
    with pytest.raises(DeviceError, match="cannot be opened"):
        connect(device)
    assert camera.grab().all()


def test_a_garbled_description_is_a_device_fault(build, connect):
    device = build()
    (device.cti.parent / "camera.xml").write_text("<RegisterDescription")
    with pytest.raises(DeviceError, match="cannot be opened"):
        connect(device)
    assert not device["OPENED"]


def test_ctrl_c_interrupts_a_wait_and_the_frame_it_leaves_behind_is_not_used(build, connect):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        device = build()
        camera = connect(device, timeout="400 ms")
        device["LATENCY"] = 0.3
        before = device.exposures

        def interrupt():
            wait_until(lambda: device.exposures > before)
            os.kill(os.getpid(), signal.SIGINT)

        with ThreadPoolExecutor() as pool, pytest.raises(KeyboardInterrupt):
            pool.submit(interrupt)
            camera.grab()
    finally:
        signal.signal(signal.SIGINT, previous)
    device.scene.value = 2
    assert (camera.grab() == 2).all()


def test_closing_from_another_thread_ends_a_wait(build, connect):
    device = build()
    camera = connect(device, timeout="600 s")
    device.inject("drop")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(camera.grab)
        wait_until(lambda: not device.faults)
        camera.close()
        assert "was closed" in str(waiting.exception(10))


def test_reconnecting_again_and_again_leaks_nothing(build):
    def census():
        gc.collect()
        acquirers = sum(type(thing) is harvesters.ImageAcquirer for thing in gc.get_objects())
        return len(os.listdir("/dev/fd")), threading.active_count(), acquirers

    settings = GenICamSettings(**build().section())
    before = census()
    for _ in range(10):
        open_camera(settings).close()
    assert all(now <= then for now, then in zip(census(), before, strict=True))


SCRIPT = """
import sys, traceback, warnings
from nlpsa.config.cameras import GenICamSettings
import numpy
filters = list(warnings.filters)
from nlpsa.drivers.genicam import open_camera
assert warnings.filters == filters

try:
    open_camera(GenICamSettings(cti=sys.argv[1], nodes={"BlackLevel": "999"}))
except ValueError as error:
    # As debuggers do, look at every variable on the way to the error, now that the camera is closed.
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for value in list(frame.f_locals.values()):
            if type(value).__module__.startswith("genicam"):
                value.value
    print("refused")
left_open = open_camera(GenICamSettings(cti=sys.argv[1], exposure="3 ms"))
print(left_open.grab().max())
"""


def test_a_careless_script_keeps_its_warning_filters_does_not_crash_and_has_its_camera_restored(build):
    device = build()
    before = device.features()
    command = [sys.executable, "-W", "error", "-c", SCRIPT, device.cti]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stdout.split(), run.stderr) == (0, ["refused", "1"], "")
    assert device.features() == before
