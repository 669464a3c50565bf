"""Thorlabs MDT693 and MDT694, with the framing of each firmware."""

import re

from .controller import LineController, number
from .stage import Stage

_DAC_STEP = 0.00275
_QUANTITIES = {"voltage": "v", "min": "l", "max": "h", "v": "v", "r": "v", "l": "l", "h": "h"}


class Mdt(LineController):
    """The piezo is on `axis`. `knob` is the part of its voltage that the front panel supplies, and
    `external` the part from the EXT input. The monitor reads `offset` too high."""

    baud = 115200

    def __init__(
        self,
        stage: Stage,
        model: str,
        firmware: str,
        *,
        echo: bool = False,
        compatible: bool = False,
        axis: str = "x",
        knob: float = 0.0,
        external: float = 0.0,
        offset: float = 0.4,
        coded_switch: bool = False,
    ) -> None:
        super().__init__(stage)
        self.settings = {"driver": "thorlabs-mdt", "axis": axis}
        self.model, self.firmware, self.axis = model, firmware, axis
        self.echo, self.compatible = echo, compatible
        self.knob, self.external, self.offset = knob, external, offset
        self._switch = stage.volt_range[1]
        self._switch_reply = (75, 100, 150).index(round(self._switch)) if coded_switch else self._switch
        self._is_a = model.endswith("A")
        self.channels = {
            name: {"v": 0.0, "l": 0.0, "h": self._switch + 0.5} for name in ("x" if "694" in model else "xyz")
        }
        self.channels[axis]["v"] = stage.volts - knob - external
        self._last_byte = b""

    def feed(self, data: bytes) -> bytes:
        sent = b""
        for byte in (data[at : at + 1] for at in range(len(data))):
            if self.echo:
                sent += byte.lower() if self._is_a else byte
            previous, self._last_byte = self._last_byte, byte
            if self._is_a:
                sent += super().feed(byte.replace(b"\n", b""))
            elif previous + byte in (b"\r\n", b"\n\r"):
                self._last_byte = b""  # a pair is one line end
            else:
                sent += super().feed(byte.replace(b"\n", b"\r"))
        return sent

    def answer(self, line: str) -> str:
        # `cm=` changes the framing, from its own reply on.
        data = self._execute_line(line.lower())
        if self._is_a or float(self.firmware) < 1.09:
            padding = "\0" if self._is_a and not data else ""
            return ("!" if data is None else f"*{data}") + padding
        if self.compatible:
            return "!" if data is None else f"{data}*"
        if data is None:
            return "CMD_NOT_DEFINED>"
        return f"{data}>" if data.endswith("\r") or not data else f"{data}\r>"

    def _execute_line(self, line: str) -> str | None:
        """The data of the reply, or None for a command that is not understood."""
        if line in ("i", "id?"):
            return self._identity()
        if line == "%" or (line == "vlimit?" and not self._is_a):
            return f"[{self._switch_reply:4.0f}]\r"
        if match := re.fullmatch(r"e" if self._is_a else r"(?:e|echo=)([01])|echo\?", line):
            if line != "echo?":
                self.echo = not self.echo if self._is_a else match[1] == "1"
            return f"[Echo {'On' if self.echo else 'Off'}]\r"
        if not self._is_a and line in ("cm=0", "cm=1", "cm?"):
            self.compatible = self.compatible if line == "cm?" else line == "cm=1"
            return f"[MDT693A Compatibility Mode {'On' if self.compatible else 'Off'}]\r"
        long_form = None if self._is_a else re.fullmatch(r"([xyz])(voltage|min|max)(?:\?|=(.+))", line)
        match = long_form or re.fullmatch(
            r"([xyz])(?:(?=r\??$|[lh]\?$)|(?=[vlh][^?]))([vrlh])(?:\??|(.+))", line
        )
        if match is None or match[1] not in self.channels:
            return None
        axis, quantity, argument = match[1], _QUANTITIES[match[2]], match[3]
        return (
            self._query(axis, quantity) if argument is None else self._set(axis, quantity, number(argument))
        )

    def _query(self, axis: str, quantity: str) -> str:
        if quantity != "v":
            return f"{self.channels[axis][quantity]:g}"
        output = self.stage.volts if axis == self.axis else self.channels[axis]["v"]
        return f"[{output + self.offset:6.1f}]\r"

    def _set(self, axis: str, quantity: str, value: float | None) -> str | None:
        if value is None:
            return None
        channel, drives_piezo = self.channels[axis], (axis, quantity) == (self.axis, "v")
        if drives_piezo:
            self.commands.append(value)
        if not 0 <= value <= 150.5:
            return None
        channel[quantity] = value
        if drives_piezo:
            if not self._is_a:
                self.knob = 0.0  # a serial command overrides the B model's knob
            held = min(max(value, channel["l"]), channel["h"])
            self.stage.drive(round(held / _DAC_STEP) * _DAC_STEP + self.knob + self.external)
        return ""

    def _identity(self) -> str:
        lines = [
            f"Model {self.model} Piezo Control Module",
            f"Firmware Version: {self.firmware}",
            f"Voltage Range: 0V to {self._switch:g}V",
            *([] if self._is_a else ["Serial#:000001-01", "Friendly Name:"]),
            "Emulated by nlpsa",
        ]
        return "\r\r\r" + "\r".join(lines) + "\r\r"
