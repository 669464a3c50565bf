"""The OpenCV window. Only the main thread touches it, and does nothing slow, so it can always be closed."""

import logging
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

import cv2

from .canvas import DESIGN_SIZE, Canvas, Pixels
from .controls import Controls
from .viewer import Mouse, Viewer

TITLE = "nlpsa live"
_POLL_MILLISECONDS = 10
_IDLE_SECONDS = 0.005
# A painter that takes longer to stop is compiling, and has nothing to lose.
_JOIN_SECONDS = 0.3
_ESCAPE, _KEYPAD_PLUS, _KEYPAD_MINUS = 0x1B, 0xFFAB, 0xFFAD
_ALIASES = {_ESCAPE: "q", ord("="): "+", ord("_"): "-", _KEYPAD_PLUS: "+", _KEYPAD_MINUS: "-"}


class Window:
    """Shows a monitor's stream until that ends or the user leaves. A second thread paints."""

    def __init__(self, controls: Controls) -> None:
        self.viewer = Viewer(controls)
        self._controls = controls
        self._input: queue.SimpleQueue[str | Mouse] = queue.SimpleQueue()
        self._size = DESIGN_SIZE
        self._picture: Pixels = Canvas(DESIGN_SIZE).pixels
        self._finished = threading.Event()
        self._error: BaseException | None = None

    def run(self) -> None:
        monitor, logger, messages = (
            self._controls.monitor,
            logging.getLogger("nlpsa"),
            _Messages(self._controls),
        )
        reader, painter = (
            threading.Thread(target=self._work, args=(work,), name=f"nlpsa-{name}", daemon=True)
            for name, work in (("monitor", monitor.run), ("painter", self._paint))
        )
        logger.addHandler(messages)
        try:
            reader.start()
            painter.start()
            self._show()
        finally:
            self._finished.set()
            logger.removeHandler(messages)
            with suppress(cv2.error):
                cv2.destroyAllWindows()
                cv2.waitKey(1)
            monitor.stream.close()
            # A save that was asked for is finished, however long it takes.
            with self._controls.saving:
                monitor.stop_recording()
            for thread in (reader, painter):
                if thread.is_alive():
                    thread.join(_JOIN_SECONDS)
        if self._error is not None:
            raise self._error

    def _work(self, work: Callable[[], None]) -> None:
        try:
            work()
        except BaseException as error:
            self._error = self._error or error
        finally:
            self._finished.set()

    def _show(self) -> None:
        # The picture is painted at the window's own size, with square pixels, so OpenCV has nothing to keep.
        cv2.namedWindow(TITLE, cv2.WINDOW_NORMAL | cv2.WINDOW_FREERATIO | cv2.WINDOW_GUI_NORMAL)
        cv2.setMouseCallback(TITLE, self._on_mouse)
        shown = self._picture
        cv2.imshow(TITLE, shown)
        cv2.resizeWindow(TITLE, *DESIGN_SIZE)
        while not self._finished.is_set():
            key = _character(cv2.waitKeyEx(_POLL_MILLISECONDS))
            if key == "q" or not self._measure():
                return
            if key is not None:
                self._input.put(key)
            if self._picture is not shown:
                shown = self._picture
                cv2.imshow(TITLE, shown)

    def _measure(self) -> bool:
        """Note the window's size. False if it has been closed."""
        try:
            if cv2.getWindowProperty(TITLE, cv2.WND_PROP_VISIBLE) == 0:
                return False
            _, _, width, height = cv2.getWindowImageRect(TITLE)
        except cv2.error:
            return False
        # A window that is minimised, or a mere sliver, keeps its last picture.
        if min(width, height) >= 64:
            self._size = (width, height)
        return True

    def _on_mouse(self, event: int, x: int, y: int, flags: int, _: object) -> None:
        shift = bool(flags & cv2.EVENT_FLAG_SHIFTKEY)
        if event in (cv2.EVENT_LBUTTONDOWN, cv2.EVENT_LBUTTONDBLCLK):
            self._input.put(Mouse("press", x, y, shift))
        elif event == cv2.EVENT_LBUTTONUP:
            self._input.put(Mouse("release", x, y))
        elif event == cv2.EVENT_MOUSEMOVE:
            self._input.put(Mouse("move", x, y))

    def _paint(self) -> None:
        while not (self._finished.is_set() or self._controls.wants_to_quit):
            with suppress(queue.Empty):
                event = self._input.get(timeout=_IDLE_SECONDS)
                while True:
                    self.viewer.handle(event)
                    event = self._input.get_nowait()
            canvas = self.viewer.paint(self._size)
            if canvas is not None:
                self._picture = canvas.pixels


class _Messages(logging.Handler):
    """Shows in the window what the terminal is told, but for trouble, which has a banner of its own."""

    def __init__(self, controls: Controls) -> None:
        super().__init__()
        self._controls = controls

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "is_trouble", False):
            self._controls.tell(record.getMessage(), record.levelno >= logging.WARNING)


def _character(code: int) -> str | None:
    # GTK puts the state of Shift and Num Lock in the upper half. The low byte of an arrow key is a letter.
    code = code & 0xFFFF if code >= 0 else 0
    return _ALIASES.get(code) or (chr(code).lower() if 0x20 <= code < 0x7F else None)
