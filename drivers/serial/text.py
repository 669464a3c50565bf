"""Any controller that takes a number in a line of text, such as an Arduino with a DAC."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

from ...config.shifters import LINE_ENDS, TextSettings
from ...config.templates import Template
from .link import Link, NoReplyError, as_text, describe
from .shifter import READING_TOLERANCE, Found, SerialShifter

T = TypeVar("T")

# An Arduino sketch's usual rate.
_BAUD = 9600


class TextShifter(SerialShifter):
    def __init__(self, settings: TextSettings) -> None:
        self._settings = settings
        self._move, self._reading = Template.parse(settings.move), Template.parse(settings.read_reply)
        self._line_end = LINE_ENDS[settings.line_end]
        self._has_answered = False
        super().__init__(settings, Link(settings, "serial-text controller", _BAUD, "none"))

    def _connect(self) -> Found:
        settings = self._settings
        time.sleep(settings.boot)
        for command in settings.setup:
            self._link.send(self._encode(command))
            # Whatever it answers is of no interest, and must not pass for the next reply.
            self._link.expect_stragglers()
        low, high = settings.limits or (0.0, 0.0)
        self._tolerance = READING_TOLERANCE * (high - low) + self._move.step
        return Found(
            name="serial-text controller",
            serial="",
            unit=settings.unit,
            limits=None,
            position=self._read() if settings.start is None else settings.start,
            step=self._move.step,
            slack=self._tolerance,
        )

    def _send(self, value: float) -> None:
        command, expected = self._move.write(value), self._settings.move_reply
        if expected is None:
            self._link.send(self._encode(command))
        else:
            # A fixed acknowledgement, such as a prompt, is complete without a line end. A number is not.
            is_fixed = "{value" not in expected
            self._ask(command, lambda line: self._acknowledges(line, expected, value) or None, is_fixed)
        if self._settings.read is not None:
            advice = "Check 'move' and 'limits', and that 'read' returns the value last set."
            self._follow(self._read, value, self._tolerance, advice)

    def _acknowledges(self, line: str, expected: str, value: float) -> bool:
        if "{value" not in expected:
            return line == expected.strip()
        repeated = Template.parse(expected).read(line)
        return repeated is not None and abs(repeated - value) <= self._tolerance

    def _read(self) -> float:
        return self._ask(self._settings.read or "", self._reading.read)

    def _ask(self, command: str, understand: Callable[[str], T | None], unended: bool = False) -> T:
        """The first line that is understood. Echoes, greetings and chatter are passed over."""

        def parse(received: bytes) -> T | None:
            lines = re.split(r"[\r\n]+", as_text(received))
            answers = (understand(line.strip()) for line in (lines if unended else lines[:-1]))
            return next((answer for answer in answers if answer is not None), None)

        try:
            answer = self._link.exchange(self._encode(command), parse, describe(command))
        except NoReplyError as error:
            if self._has_answered or self._settings.boot:
                raise
            raise NoReplyError(
                f"{error} An Arduino restarts as its port opens, and needs 'boot: 2 s'."
            ) from None
        self._has_answered = True
        return answer

    def _encode(self, command: str) -> bytes:
        return (command + self._line_end).encode("ascii")
