"""What the emulated controllers share."""

import re
from abc import ABC, abstractmethod
from collections import deque

from .stage import Stage

# Enough for any test, and a long session does not grow.
_REMEMBERED_COMMANDS = 100_000
_LINE_BUFFER = 256


class Controller(ABC):
    """Bytes in, bytes out.

    `commands` holds every value that the piezo was told to go to, whether it was taken or refused, and
    `settings` is the shifter section that drives it, without the port.
    """

    baud: int
    settings: dict[str, object]

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.commands: deque[float] = deque(maxlen=_REMEMBERED_COMMANDS)

    @abstractmethod
    def feed(self, data: bytes) -> bytes:
        """Take any part of the host's stream, and return what the controller sends for it."""


class LineController(Controller):
    """A controller whose commands are lines of text."""

    line_end = b"\r"

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self._line = b""

    @abstractmethod
    def answer(self, line: str) -> str: ...

    def feed(self, data: bytes) -> bytes:
        *lines, rest = (self._line + data).split(self.line_end)
        self._line = rest[-_LINE_BUFFER:]
        return b"".join(self._execute(line) for line in lines)

    def _execute(self, line: bytes) -> bytes:
        self.stage.pass_time()
        return self.answer(line.decode("latin-1").strip("\r\n ")).encode("latin-1")


def number(text: str) -> float | None:
    """A decimal number as firmware reads it: no `nan`, no `inf`, no underscores."""
    is_number = re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?\s*", text, re.ASCII)
    return float(text) if is_number else None
