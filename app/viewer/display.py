"""Whether a window can be opened. Where it cannot, OpenCV's Qt aborts the process, so a child tries first."""

import os
import subprocess
import sys
import threading
from typing import Self

# A bare X server resets when its last client leaves, and turns away whoever comes in that moment. So the
# child stays connected until the real window is open, and a refusal is believed only when it is repeated.
_TRIAL = (
    "import cv2, time; cv2.namedWindow('nlpsa trial'); cv2.destroyAllWindows(); cv2.waitKey(1); "
    "print('opened', flush=True); time.sleep(10)"
)
_REFUSED = "could not connect to display"
# No core file for an abort that is expected.
_NO_CORE = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
_MOST_SECONDS = 20


class DisplayTrial:
    """Begins at once, so that the caller can load its libraries in the meantime."""

    def __init__(self, wanted: bool = True) -> None:
        has_display = sys.platform in ("win32", "darwin") or any(
            os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
        )
        self._child = _start() if wanted and has_display else None

    def problem(self) -> str | None:
        """Why there can be no window, as part of a sentence. None if there can."""
        if self._child is None:
            return "there is no display"
        complaint = _complaint(self._child)
        if complaint is not None and _REFUSED in complaint:
            self.__exit__()
            self._child = _start()
            complaint = _complaint(self._child)
        return None if complaint is None else _explain(complaint)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.kill()
            child.communicate()


def _start() -> "subprocess.Popen[bytes]":
    # -P keeps a user's own cv2.py or resource.py, in the working folder, out of it.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _TRIAL if sys.platform == "win32" else _NO_CORE + _TRIAL],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def _complaint(child: "subprocess.Popen[bytes]") -> str | None:
    """All that the child printed, or None once it has opened a window."""
    assert child.stdout is not None
    deadline = threading.Timer(_MOST_SECONDS, child.kill)
    deadline.start()
    printed = ""
    try:
        for line in child.stdout:
            if line.strip() == b"opened":
                return None
            printed += line.decode(errors="replace")
    finally:
        deadline.cancel()
    return printed


def _explain(complaint: str) -> str:
    if not complaint:
        return "the display does not answer"
    if _REFUSED in complaint:
        return f"the display {os.environ.get('DISPLAY', '')} cannot be reached"
    if "not implemented" in complaint:
        return "this OpenCV has no windows (install opencv-python in place of opencv-python-headless)"
    if platform := os.environ.get("QT_QPA_PLATFORM", "").removeprefix("xcb"):
        return f"OpenCV has no Qt platform '{platform}' (unset QT_QPA_PLATFORM)"
    if "cannot open shared object" in complaint or "platform plugin" in complaint:
        return "OpenCV lacks libraries (on Debian: libgl1 libglib2.0-0 libsm6 libice6 libxext6 libxcb1)"
    last_line = complaint.strip().rpartition("\n")[2]
    return f"OpenCV cannot open a window ({last_line})"
