"""How long commands take to start and to stop: `python benchmarks/startup.py`.

With a display, what is stopped is the real window.
"""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from nlpsa.drivers.emulators import emulate

NLPSA = [sys.executable, "-m", "nlpsa.app"]
HEAVY = {"cv2", "h5py", "harvesters", "matplotlib", "numba", "numpy", "pydantic", "scipy", "serial", "yaml"}
REPEATS = 5
CONTROLLERS = ("mdt693b", "e-753", "kpz101", "nv40-3", "text-dac")


def whole_run(command):
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def first_map(cache):
    """From the command to its report of a map, on the simulated bench in real time, probe included."""
    command = [*NLPSA, "live", "--headless", "--maps", "1"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    began = time.perf_counter()
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        (seconds,) = [time.perf_counter() - began for line in process.stderr if line.startswith("Map 1:")]
    return seconds


def stopping(cache, cue, options=(), mishap=lambda: None):
    """From a request to stop, a second after `cue` is printed, to the end of the process."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    with subprocess.Popen(
        [*NLPSA, "live", *options],
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if cue in line)
        time.sleep(1)
        mishap()
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert process.returncode == 0
    return time.perf_counter() - began


def stopping_in_silence(cache, model):
    """The worst moment: the controller has only just stopped answering, so a whole timeout lies ahead."""

    def silence():
        controller.inject("silence")
        while not controller.fault_struck:
            time.sleep(0.001)

    with emulate(model) as controller:
        bench = Path(cache, "bench.yaml")
        bench.write_text(json.dumps({"shifter": controller.settings}))
        return stopping(cache, "probe", ["--config", bench], silence)


def loaded_for_help():
    command = [sys.executable, "-X", "importtime", *NLPSA[1:], "--help"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stderr.splitlines()
    return HEAVY & {line.rpartition("|")[2].strip() for line in lines}


def main():
    def median(measure, *arguments):
        return statistics.median(measure(*arguments) for _ in range(REPEATS))

    yardstick = median(whole_run, [sys.executable, "-c", "import numpy"])
    with tempfile.TemporaryDirectory() as cache:
        times = {
            "python -c 'import numpy'": yardstick,
            "nlpsa --help": median(whole_run, [*NLPSA, "--help"]),
            "first map, compiling": first_map(cache),
            "first map, code cached": median(first_map, cache),
        }
        if sys.platform != "win32":
            times["Ctrl-C, streaming"] = stopping(cache, "probe found")
            times["Ctrl-C, compiling"] = stopping(os.path.join(cache, "empty"), "Compiling")
            times["Ctrl-C, controller silent"] = max(stopping_in_silence(cache, each) for each in CONTROLLERS)
    for name, seconds in times.items():
        print(f"{name:28}{seconds:7.2f} s{seconds / yardstick:8.1f} x")
    heavy = loaded_for_help()
    print(f"Heavy libraries that --help loads: {', '.join(sorted(heavy)) or 'none'}")
    sys.exit(bool(heavy))


if __name__ == "__main__":
    main()
