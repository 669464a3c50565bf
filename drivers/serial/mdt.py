"""Thorlabs MDT693 and MDT694: open loop, in volts.

The models and firmwares differ in their commands, in where the acknowledgement stands, and in whether they
echo. All of that is read from the replies, so no setting of the controller is changed.
"""

import re
import time
from functools import partial

from ...config.shifters import MdtSettings
from .link import NUMBER, Link
from .shifter import Found, SerialShifter

# The A model's rate is set by switches inside it.
_BAUDS = (115200, 19200, 9600, 38400, 57600)
_SWITCH_VOLTS = (75.0, 100.0, 150.0)
# The B model's firmware ends its replies with a prompt from this version on.
_FIRST_WITH_PROMPT = 1.09
# The output is measured, with an offset that can reach a few volts. More than this has another cause.
_LARGEST_OFFSET = 5.0
# Time for the amplifier and its monitor to follow a command before the output is read.
_MONITOR_DELAY = 0.1

_REFUSAL = r"(?P<refused>!|CMD_NOT_DEFINED)\s*>?"
_IDENTITY = r".*Model\s+(?P<model>MDT69\d[AB]?).*Firmware Version:\s*(?P<firmware>\d+\.\d+).*"


class MdtShifter(SerialShifter):
    def __init__(self, settings: MdtSettings) -> None:
        self._axis = settings.axis
        self._offset: float | None = None
        super().__init__(settings, Link(settings, "Thorlabs MDT controller", _BAUDS[0], "none"))

    def _connect(self) -> Found:
        identity = self._link.hail([partial(self._identify, word) for word in ("id?", "id?", "I")], _BAUDS)
        model, axis = identity["model"].upper(), self._axis
        self._link.device = f"Thorlabs {model}"
        if model.startswith("MDT694") and axis != "x":
            raise self._link.error(f"has one output, and no axis {axis}. Write 'axis: x'.")
        self._prompts = identity[0].rstrip().endswith(">")
        self._knob_adds = not model.endswith("B")
        # A recent B without a prompt has been left in its A-compatible mode.
        if model.endswith("B") and (self._prompts or float(identity["firmware"]) < _FIRST_WITH_PROMPT):
            self._set, self._read = f"{axis}voltage=", f"{axis}voltage?"
            queries = ("vlimit?", f"{axis}min?", f"{axis}max?")
        else:
            letter = axis.upper()
            self._set, self._read = f"{letter}V", f"{letter}R?"
            queries = ("%", f"{letter}L?", f"{letter}H?")
        switch, lowest, highest = map(self._number, queries)
        if switch in (0, 1, 2):  # the manuals' coding; real units answer in volts
            switch = _SWITCH_VOLTS[int(switch)]
        if switch not in _SWITCH_VOLTS:
            raise self._link.error(f"reports a limit switch at {switch:g} V. Check the cable and try again.")
        serial = re.search(r"Serial#:[ \t]*([\w-]*)", identity[0], re.ASCII)
        return Found(
            name=f"Thorlabs {model} axis {axis}",
            serial=serial[1] if serial else "",
            unit="V",
            limits=(max(lowest, 0.0), min(highest, switch)),
            position=self._number(self._read),
            step=0.001,
            slack=_LARGEST_OFFSET,
        )

    def _engage(self, position: float) -> None:
        """Find how the output differs from the command, since only the output can be read."""
        if self._offset is not None:
            return
        low, high = self.info.limits
        if self._knob_adds and 2 * position > high:
            # The whole of the present output may be the knob's. Even then this command stays in the limits.
            self._measure_offset(self._expressible(max(low, high - position)))
        self._offset = self._measure_offset(position)

    def _measure_offset(self, command: float) -> float:
        self._send(command)
        time.sleep(_MONITOR_DELAY)
        offset = 0.0

        def is_decided() -> bool:
            nonlocal offset
            output = self._number(self._read)
            offset = output - command
            # A slow monitor is waited for, but an output that has risen is taken back at once.
            return abs(offset) <= _LARGEST_OFFSET or output > self._found.position + _LARGEST_OFFSET

        self._wait_for(is_decided)
        if abs(offset) <= _LARGEST_OFFSET:
            return offset
        if offset < 0:
            advice = "Check the piezo and its cable for a short circuit."
        else:
            self._send(max(self._found.position - offset, 0.0))
            self._displaced = False
            source = "front knob, the master scan or the EXT" if self._knob_adds else "master scan or the EXT"
            advice = (
                f"The {source} input adds to each command, so the limits would not hold. Turn it to zero."
            )
        raise self._link.error(f"was sent {command:g} V, but puts out {command + offset:g} V. {advice}")

    def _send(self, value: float) -> None:
        self._ask(f"{self._set}{value:.3f}", ">" if self._prompts else r"\*")

    def _return_to(self, start: float) -> None:
        # `start` is a reading. Sent as it is, each session would leave the piezo one offset higher.
        self._send(self._expressible(start - (self._offset or 0.0)))

    def _identify(self, word: str, timeout: float) -> re.Match[str]:
        return self._link.ask(f"{word}\r", _IDENTITY, timeout=timeout, until_quiet=True)

    def _number(self, query: str) -> float:
        number = rf"\*?\s*\[?\s*(?P<number>{NUMBER})\s*\]?\s*"
        # Without a prompt, nothing marks the end of a reply.
        return float(
            self._ask(query, number + (">" if self._prompts else r"\*?"), not self._prompts)["number"]
        )

    def _ask(self, command: str, answer: str, until_quiet: bool = False) -> re.Match[str]:
        pattern = rf"\s*(?:{re.escape(command)}\s*)?(?:{_REFUSAL}|{answer})\s*"
        reply = self._link.ask(f"{command}\r", pattern, until_quiet=until_quiet)
        if reply["refused"]:
            raise self._link.error(
                f"refused '{command}'. Check its limit switch and the cable, and connect again."
            )
        return reply
