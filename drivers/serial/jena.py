"""piezosystem jena NV40/1 CLE, NV40/3 CLE and NV200/D.

Setters are silent and there is no on-target flag, so each move is followed by readings until it has arrived.
"""

import re
import time
from collections.abc import Sequence
from contextlib import suppress

from ...config.errors import ConfigError
from ...config.shifters import JenaSettings
from ..protocols import DeviceError
from .link import NUMBER, Link, NoReplyError, as_text
from .shifter import READING_TOLERANCE, Found, SerialShifter

_NAMES = {"nv200": "NV200", "nv40-3": "NV40/3", "nv40-1": "NV40/1"}
_BAUDS = {"nv200": 115200, "nv40-3": 19200, "nv40-1": 9600}
# The NV40/1 loses a command that follows another too closely.
_NV40_1_PAUSE = 0.005
_NV40_3_REMOTE_BIT = 0x80
# For queries that only some units answer.
_OPTIONAL_TIMEOUT = 0.5
_REFUSAL = r"(?P<refusal>err(?:or)?(?:,\d+)+)[\r\n]"
_RANGE = "the value is out of range, or the stage cannot reach it. Narrow 'limits', and check the stage"
_ERRORS = {
    "err,1": "an unknown command. Check the cable",
    "err,7": _RANGE,
    "error,2": "an unknown command. Check the cable",
    "error,6": "the setting is locked. Check that no other program controls it",
    **{f"error,{code}": _RANGE for code in (4, 7, 8, 9, 10)},
}


class JenaShifter(SerialShifter):
    def __init__(self, settings: JenaSettings) -> None:
        self._settings = settings
        # What takes control from the front panel or an input, and what hands it back.
        self._take: list[str] = []
        self._give_back: list[str] = []
        baud = _BAUDS[settings.model or "nv200"]
        super().__init__(settings, Link(settings, "piezosystem jena controller", baud, "none"))

    def _connect(self) -> Found:
        link, settings = self._link, self._settings
        self._model = link.hail([self._identify] * 2, () if settings.model else tuple(_BAUDS.values()))
        name = link.device = f"piezosystem jena {_NAMES[self._model]}"
        if settings.model not in (None, self._model):
            raise link.error(f"is not the {settings.model} that the bench file names. Correct 'model'.")
        if self._model != "nv40-3" and settings.channel != 0:
            raise link.error(f"has no channel {settings.channel}. Leave 'channel' out.")
        link.on_unasked = self._check_for_errors
        if self._model != "nv40-1":
            link.use_flow_control("xon-xoff")
        connect = {
            "nv40-1": self._connect_nv40_1,
            "nv40-3": self._connect_nv40_3,
            "nv200": self._connect_nv200,
        }
        serial, limits, position = connect[self._model]()
        low, high = limits or settings.limits or (0.0, 0.0)
        self._tolerance = READING_TOLERANCE * (high - low)
        if self._model == "nv40-1":
            # The limits may be a small part of a range that the reading's offset belongs to.
            self._tolerance = max(self._tolerance, READING_TOLERANCE * 100)
        return Found(
            name=f"{name} channel {settings.channel}" if self._model == "nv40-3" else name,
            serial=serial,
            unit="um" if self._closed_loop else "V",
            limits=limits,
            position=position,
            step=0.01 if self._model == "nv40-1" else 0.001,
            slack=self._tolerance,
        )

    def _connect_nv40_1(self) -> tuple[str, tuple[float, float] | None, float]:
        if self._settings.loop is None or self._settings.limits is None:
            raise ConfigError(
                f"{self._link} can report neither its loop mode nor its range. Give 'loop' (open or closed, "
                "as on its front panel) and 'limits' (in V or um) in the shifter section."
            )
        self._closed_loop = self._settings.loop == "closed"
        self._set, self._read = "wr", "rd"
        self._take, self._give_back = ["i1", "cl" if self._closed_loop else "ol"], ["i0"]
        return "", None, self._number("rd")

    def _connect_nv40_3(self) -> tuple[str, tuple[float, float] | None, float]:
        channel = self._settings.channel
        self._set, self._read = f"set,{channel}", f"rk,{channel}"
        serial = self._optional("ver", r"ver,.*serno,\s*([\w.-]*)") or ""
        closed = self._optional(f"cloop,{channel}", rf"cloop,{channel},\s*([01])")
        if closed is None and self._settings.loop is None:
            raise self._link.error("did not tell its loop mode. Give 'loop: open' or 'loop: closed'.")
        self._closed_loop = self._settings.loop == "closed" if closed is None else closed == "1"
        self._require_loop(self._settings.loop, self._closed_loop)
        status = self._optional(f"stat,{channel}", rf"STATUS,{channel},\s*(\d+)")
        self._take = [f"setk,{channel},1"]
        # Leaving remote mode moves to the knob's position, which is the start only if it was found so.
        if status is not None and not int(status) & _NV40_3_REMOTE_BIT:
            self._give_back = [f"setk,{channel},0"]
        queries = (
            (f"dspclmin,{channel}", f"dspclmax,{channel}") if self._closed_loop else ("dspvmin", "dspvmax")
        )
        return serial, (self._number(queries[0]), self._number(queries[1])), self._number(self._read)

    def _connect_nv200(self) -> tuple[str, tuple[float, float] | None, float]:
        self._set, self._read = "set", "meas"
        self._closed_loop = self._number("cl") == 1
        self._require_loop(self._settings.loop, self._closed_loop)
        source = int(self._number("modsrc"))
        if source != 0:
            self._take, self._give_back = ["modsrc,0"], [f"modsrc,{source}"]
        queries = ("posmin", "posmax") if self._closed_loop else ("avmin", "avmax")
        limits = (self._number(queries[0]), self._number(queries[1]))
        return "", limits, self._number("meas" if source else "set")

    def _engage(self, position: float) -> None:
        if self._take:
            # The position follows at once, in case the controller would go to an old one.
            self._send(position, self._take)

    def _send(self, value: float, before: Sequence[str] = ()) -> None:
        pending = [*before, f"{self._set},{value:.{2 if self._model == 'nv40-1' else 3}f}"]
        if self._model == "nv200":
            # It can tell its set point, which shows a lost command however small the step was.
            target, pending = self._number("set", pending), []
            if abs(target - value) > 2 * self._found.step:
                raise self._link.error(
                    f"was sent {value:g} {self.info.unit}, but its set point is {target:g}. Check the "
                    "cable, and that no other program controls it."
                )
            if not self._closed_loop:
                return

        def read() -> float:
            commands, pending[:] = pending[:], []
            return self._number(self._read, commands)

        advice = "Check the cable, that the stage is connected and free to move, and the controller's mode."
        self._follow(read, value, self._tolerance, advice)

    def _return_to(self, start: float) -> None:
        self._send(start)
        if self._give_back:
            self._number(self._read, self._give_back)

    def _identify(self, timeout: float) -> str:
        """An empty line gets a prompt that names the model."""
        prompt = self._link.ask("\r", r"\s*([ -~]*NV[ -~]*)>\s*", timeout=timeout, until_quiet=True)[
            1
        ].upper()
        if "NV200" in prompt:
            return "nv200"
        if re.search(r"NV1(CL)?\b|NV ?40/?1", prompt):
            return "nv40-1"
        if re.search(r"NV ?40", prompt):
            return "nv40-3"
        if self._settings.model is None:
            raise self._link.error(
                f"calls itself '{prompt}'. Set 'model' to the one it speaks like: {', '.join(_NAMES)}."
            )
        return self._settings.model

    def _number(self, query: str, before: Sequence[str] = ()) -> float:
        """Send silent commands and then a query, whose reply shows that they have been dealt with."""
        request = "".join(f"{line}\r" for line in (*before, query))
        if self._model == "nv40-1":
            for command in before:
                self._link.send(f"{command}\r".encode())
                time.sleep(_NV40_1_PAUSE)
            request = f"{query}\r"
        reply = self._link.ask(request, rf"\s*(?:{_REFUSAL}.*|{query},\s*(?P<number>{NUMBER}) *\r\s*)")
        if reply["refusal"]:
            self._link.expect_stragglers()
            raise self._refused(reply["refusal"])
        return float(reply["number"])

    def _optional(self, query: str, pattern: str) -> str | None:
        timeout = min(self._link.timeout, _OPTIONAL_TIMEOUT)
        with suppress(NoReplyError):
            return self._link.ask(f"{query}\r", rf"\s*{pattern} *\r\s*", timeout=timeout)[1]
        return None

    def _check_for_errors(self, received: bytes) -> None:
        if report := re.search(_REFUSAL, as_text(received), re.IGNORECASE | re.ASCII):
            raise self._refused(report["refusal"])

    def _refused(self, report: str) -> DeviceError:
        meaning = _ERRORS.get(report, "check the stage and its cable, and see the controller's manual")
        return self._link.error(f"reports '{report}': {meaning}.")
