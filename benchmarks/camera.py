"""The genicam driver against the test producer: stale frames under random faults, and its cost in time.

Run it from a checkout with the test extra and a C compiler: python benchmarks/camera.py
"""

import argparse
import sys
import time
import timeit
from collections import Counter as Tally
from pathlib import Path

import numpy as np

from nlpsa.config.cameras import GenICamSettings
from nlpsa.drivers.genicam import open_camera
from nlpsa.drivers.genicam.pixels import LAYOUTS, unpack
from nlpsa.drivers.protocols import DeviceError

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.gentl import TRIGGER_NODES, Counter, VirtualCamera

KINDS = {"triggered": {}, "free-running": {"without": TRIGGER_NODES}}
TIMEOUT = 0.06
STEPS = 10


def campaign(kind, cameras):
    """Change the scene before each grab, spoil a quarter of the frames, and count what comes back."""
    tally = Tally(fresh=0, stale=0, refused=0)
    for seed in range(cameras):
        random, scene = np.random.default_rng(seed), Counter()
        build = {"LATENCY": random.uniform(0, 0.02), "FRAME_RATE": random.uniform(50, 400), **KINDS[kind]}
        with VirtualCamera(scene, scene.shape, **build) as device:
            section = device.section(timeout=TIMEOUT, exposure=random.uniform(1e-4, 0.01))
            camera = open_camera(GenICamSettings(**section))
            faults = ["whole"] * 12 + ["drop", "truncate", "short", "delay"]
            for fault in random.choice(faults, 1000):
                device.inject(fault, seconds=random.uniform(0, 5 * TIMEOUT) * (fault == "delay"))
            for _ in range(STEPS):
                time.sleep(random.choice([0, 0, 0.02]))
                scene.value += 1
                try:
                    tally["fresh" if (camera.grab() == scene.value).all() else "stale"] += 1
                except DeviceError:
                    tally["refused"] += 1
            camera.close()
    return tally


def time_per_frame(kind, exposure=0.005, latency=0.005):
    """The time of a grab, over what the camera itself needs to expose and send a frame."""
    with VirtualCamera(Counter(), Counter.shape, LATENCY=latency, **KINDS[kind]) as device:
        camera = open_camera(GenICamSettings(**device.section(exposure=exposure)))
        seconds = np.median(timeit.repeat(camera.grab, number=1, repeat=50))
        camera.close()
    return seconds / (exposure + latency)


def time_to_unpack(pixel_format, shape=(1024, 1024)):
    data = np.random.default_rng(0).integers(0, 256, shape[0] * shape[1] * LAYOUTS[pixel_format][0] // 8)
    data = data.astype(np.uint8)
    return min(timeit.repeat(lambda: unpack(data, pixel_format, shape), number=1, repeat=30))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cameras", type=int, default=50, help="seeded cameras of each kind")
    cameras = parser.parse_args().cameras
    tallies = {kind: campaign(kind, cameras) for kind in KINDS}
    for kind, tally in tallies.items():
        print(f"{kind}: {dict(tally)}; a grab takes {time_per_frame(kind):.2f} x exposure and transfer")
    plain = time_to_unpack("Mono12")
    for name in ("Mono12p", "Mono12Packed", "Mono10p"):
        seconds = time_to_unpack(name)
        print(f"{name}: {1e3 * seconds:.2f} ms a megapixel, {seconds / plain:.1f} x Mono12")
    return any(tally["stale"] for tally in tallies.values())


if __name__ == "__main__":
    sys.exit(main())
