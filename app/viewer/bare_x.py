"""Tell a window once more that it has appeared. Run as a script, since any X error ends its process.

On an X server without a window manager, such as Xvfb, the Qt 5 in OpenCV sometimes loses that event while it
makes the window, which then stays black for good. A second one does no harm.
"""

import ctypes
import sys
from ctypes import POINTER, byref, c_char_p, c_int, c_long, c_uint, c_ulong, c_void_p

_MAP_NOTIFY = 19
_STRUCTURE_NOTIFY_MASK = 1 << 17


class _MapEvent(ctypes.Structure):
    _fields_ = (
        ("type", c_int),
        ("serial", c_ulong),
        ("send_event", c_int),
        ("display", c_void_p),
        ("event", c_ulong),
        ("window", c_ulong),
        ("rest", c_long * 24),
    )


def repeat_map_event(title: str) -> None:
    """Only children of the root are looked at, so a window inside a window manager's frame is left alone."""
    x = ctypes.CDLL("libX11.so.6")
    x.XOpenDisplay.restype, x.XDefaultRootWindow.restype = c_void_p, c_ulong
    display = c_void_p(x.XOpenDisplay(None))
    if not display:
        return
    root, parent = c_ulong(x.XDefaultRootWindow(display)), c_ulong()
    children, count = POINTER(c_ulong)(), c_uint()
    x.XQueryTree(display, root, byref(root), byref(parent), byref(children), byref(count))
    for window in children[: count.value]:
        name = c_char_p()
        if x.XFetchName(display, c_ulong(window), byref(name)) and name.value == title.encode():
            event = _MapEvent(type=_MAP_NOTIFY, event=window, window=window)
            x.XSendEvent(display, c_ulong(window), 0, c_long(_STRUCTURE_NOTIFY_MASK), byref(event))
    x.XCloseDisplay(display)


if __name__ == "__main__":
    repeat_map_event(sys.argv[1])
