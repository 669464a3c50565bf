"""Command templates such as `V{value:.3f}`, for a controller that is described in the bench file."""

import re
from dataclasses import dataclass
from string import Formatter

from .errors import ConfigError

# Only fixed-point and whole-number formats: they have a known step, which is needed to round within limits.
_FORMAT = re.compile(r"\+?[0-9]{0,2}(?:\.(?P<decimals>[0-9])f|(?P<whole>[dxX]))")
_PLAIN_FORMAT = ".4f"


def check_command_text(text: str) -> str:
    """Refuse what could not be sent as one line of ASCII."""
    if not re.fullmatch(r"[\t\x20-\x7e]*", text):
        raise ConfigError(
            f"{text!r} must be one line of plain ASCII. The end of the line is set by the key 'line_end'."
        )
    if re.search(r"\\[rn]", text):
        raise ConfigError(f"Leave the line end out of '{text}'. It is set by the key 'line_end'.")
    return text


@dataclass(frozen=True)
class Template:
    """A line of text with one number in it."""

    before: str
    number_format: str
    after: str

    @classmethod
    def parse(cls, text: str) -> "Template":
        expected = f"Expected one {{value}} in '{text}', as in 'V{{value:.3f}}' or 'DAC {{value:d}}'."
        try:
            pieces = list(Formatter().parse(check_command_text(text)))
        except ConfigError:
            raise
        except ValueError:
            raise ConfigError(f"{expected} A brace that is to be sent is written twice.") from None
        fields = [index for index, piece in enumerate(pieces) if piece[1] is not None]
        if len(fields) != 1:
            raise ConfigError(expected)
        _, name, number_format, conversion = pieces[fields[0]]
        if name != "value" or conversion:
            raise ConfigError(expected)
        if number_format and not _FORMAT.fullmatch(number_format):
            raise ConfigError(
                f"'{number_format}' in '{text}' is not a format for a command. "
                "Use decimals (.3f), a whole number (d, 04d) or hexadecimal (04X)."
            )
        literals = [piece[0] for piece in pieces]
        split = fields[0] + 1
        return cls("".join(literals[:split]), number_format or _PLAIN_FORMAT, "".join(literals[split:]))

    @property
    def step(self) -> float:
        """The smallest difference between two numbers that the template can write."""
        return 10.0 ** -int(self.number_format[-2]) if self.number_format.endswith("f") else 1.0

    def write(self, value: float) -> str:
        number = value if self.number_format.endswith("f") else round(value)
        return f"{self.before}{number:{self.number_format}}{self.after}"

    def read(self, line: str) -> float | None:
        """The number in a line that fits the template, or None."""
        is_hex = self.number_format[-1] in "xX"
        number = r"[+-]?[0-9a-fA-F]{1,16}" if is_hex else r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?"
        before, after = re.escape(self.before.strip()), re.escape(self.after.strip())
        match = re.fullmatch(rf"{before}\s*({number})\s*{after}", line.strip(), re.ASCII)
        if match is None:
            return None
        return float(int(match[1], 16)) if is_hex else float(match[1])
