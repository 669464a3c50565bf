"""A microcontroller with a 12-bit DAC, as someone might build for a piezo amplifier."""

from .controller import LineController, number
from .stage import Stage

_TOP = 4095


class TextDac(LineController):
    """`DAC 2048` is answered by `OK`, and `DAC?` by `DAC=2048`. A `mute` one never says anything."""

    baud = 9600
    line_end = b"\n"

    def __init__(self, stage: Stage, *, echo: bool = False, mute: bool = False) -> None:
        super().__init__(stage)
        self.echo, self.mute = echo, mute
        self.count = round(stage.volts / stage.volt_range[1] * _TOP)
        self.settings = {
            "driver": "serial-text",
            "unit": "counts",
            "limits": [0, _TOP],
            "move": "DAC {value:d}",
        }
        if mute:
            self.settings["start"] = self.count
        else:
            self.settings |= {"move_reply": "OK", "read": "DAC?", "read_reply": "DAC={value}"}

    def answer(self, line: str) -> str:
        reply = self._execute_line(line)
        return "" if self.mute else f"{line}\r\n" * self.echo + f"{reply}\r\n"

    def _execute_line(self, line: str) -> str:
        if line == "DAC?":
            return f"DAC={self.count}"
        word, _, argument = line.partition(" ")
        value = number(argument)
        if word != "DAC" or value is None:
            return "ERR command"
        self.commands.append(value)
        if not 0 <= value <= _TOP:
            return "ERR range"
        self.count = int(value)
        self.stage.drive(self.count / _TOP * self.stage.volt_range[1])
        return "OK"
