"""A virtual screen of our own, and a user who works `nlpsa live` on it with the mouse and the keyboard."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import ImageGrab

from .live import COMMAND, wait_until

# What a window manager sends when the close button is pressed. xdotool needs one to do that.
_CLOSE = """
import ctypes, sys
from ctypes import c_int, c_long, c_ulong, c_void_p
class Message(ctypes.Structure):
    _fields_ = [("type", c_int), ("serial", c_ulong), ("sent", c_int), ("display", c_void_p),
                ("window", c_ulong), ("kind", c_ulong), ("format", c_int), ("data", c_long * 24)]
x = ctypes.CDLL("libX11.so.6")
x.XOpenDisplay.restype, x.XInternAtom.restype = c_void_p, c_ulong
display, window = c_void_p(x.XOpenDisplay(None)), int(sys.argv[1])
message = Message(type=33, window=window, kind=x.XInternAtom(display, b"WM_PROTOCOLS", 0), format=32)
message.data[0] = x.XInternAtom(display, b"WM_DELETE_WINDOW", 0)
x.XSendEvent(display, c_ulong(window), 0, c_long(0), ctypes.byref(message))
x.XCloseDisplay(display)
"""


@contextmanager
def virtual_screen():
    """Yields its DISPLAY. Skips without Xvfb and xdotool, except in CI."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the window's tests need Xvfb and xdotool")
    # Without -noreset, the server would restart each time that xdotool looks for the window.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


class User:
    def __init__(self, display, folder, *arguments):
        self._display, self._folder = display, folder
        hidden = ("WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
        self._environment = {key: os.environ[key] for key in os.environ if key not in hidden}
        self._environment["DISPLAY"] = display
        with (folder / "out.txt").open("w") as out, (folder / "err.txt").open("w") as err:
            self.process = subprocess.Popen(
                [*COMMAND, "live", *map(str, arguments)],
                cwd=folder,
                env=self._environment,
                stdout=out,
                stderr=err,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def out(self):
        return (self._folder / "out.txt").read_text()

    @property
    def err(self):
        return (self._folder / "err.txt").read_text()

    @property
    def window(self):
        return self.waits_for(lambda: self.does("search", "--onlyvisible", "--name", "^nlpsa live$").strip())

    def does(self, *words):
        command = ["xdotool", *map(str, words)]
        return subprocess.run(command, env=self._environment, capture_output=True, text=True).stdout

    def closes_the_window(self):
        subprocess.run([sys.executable, "-c", _CLOSE, self.window], env=self._environment, check=True)

    def sees(self):
        """The screen, in OpenCV's order of colours."""
        return np.asarray(ImageGrab.grab(xdisplay=self._display))[..., ::-1]

    def waits_for(self, condition):
        def check():
            assert self.process.poll() is None and "No window" not in self.err, self.err
            return condition()

        return wait_until(check)
