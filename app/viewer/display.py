"""Whether a window can be opened. Where it cannot, OpenCV's Qt aborts the process, so a child tries first."""

import os
import subprocess
import sys
from typing import Self

_TRIAL = "import cv2; cv2.namedWindow('nlpsa trial'); cv2.destroyAllWindows()"
# No core file for an abort that is expected.
_NO_CORE = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
_MOST_SECONDS = 20


class DisplayTrial:
    """Begins at once, so that the caller can load its libraries in the meantime."""

    def __init__(self, wanted: bool = True) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        has_display = sys.platform in ("win32", "darwin") or any(
            os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY")
        )
        if wanted and has_display:
            # -P keeps a user's own cv2.py or resource.py, in the working folder, out of it.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _TRIAL if sys.platform == "win32" else _NO_CORE + _TRIAL],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
            )

    def problem(self) -> str | None:
        """Why there can be no window, as part of a sentence. None if there can."""
        if self._child is None:
            return "there is no display"
        try:
            complaint = self._child.communicate(timeout=_MOST_SECONDS)[1].decode(errors="replace")
        except subprocess.TimeoutExpired:
            return "the display does not answer"
        return None if self._child.returncode == 0 else _explain(complaint)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._child is not None and self._child.returncode is None:
            self._child.kill()
            self._child.communicate()


def _explain(complaint: str) -> str:
    if "could not connect to display" in complaint:
        return f"the display {os.environ.get('DISPLAY', '')} cannot be reached"
    if "not implemented" in complaint:
        return "this OpenCV has no windows (install opencv-python in place of opencv-python-headless)"
    if platform := os.environ.get("QT_QPA_PLATFORM", "").removeprefix("xcb"):
        return f"OpenCV has no Qt platform '{platform}' (unset QT_QPA_PLATFORM)"
    if "cannot open shared object" in complaint or "platform plugin" in complaint:
        return (
            "OpenCV lacks system libraries (on Debian: libgl1 libglib2.0-0 libsm6 libice6 libxext6 libxcb1)"
        )
    last = complaint.strip().rpartition("\n")[2]
    return f"OpenCV cannot open a window ({last or 'it gave no reason'})"
