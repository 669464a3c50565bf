"""The parts that a report is made of. All their text is plain text, whatever it looks like."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# In inches: A4 less its margins, which also fits US Letter.
WIDTH = 7.0


@dataclass(frozen=True)
class Panel:
    """The strip of a figure that a plot may use. Positions are in inches from its top left corner."""

    figure: Figure
    left: float = 0.0
    top: float = 0.0

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        across, down = self.figure.get_size_inches()
        bottom = down - self.top - y - height
        return self.figure.add_axes(((self.left + x) / across, bottom / down, width / across, height / down))


@dataclass(frozen=True)
class Plot:
    draw: Callable[[Panel], None]
    height: float
    description: str


class Tile(NamedTuple):
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    """`align` has < or > for each column, and `shares` their widths. `folds` sets it in that many columns."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    shares: Sequence[float]
    folds: int = 1

    def parts(self) -> list[Sequence[Sequence[str]]]:
        length = -(-len(self.rows) // self.folds)
        return [self.rows[start : start + length] for start in range(0, len(self.rows), length)]


@dataclass(frozen=True)
class Text:
    """`kind` is body, caption or warning."""

    text: str
    kind: str = "body"


Block: TypeAlias = Plot | Tiles | Table | Text


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]
    footer: str


def legible(text: str) -> str:
    """Spell out control codes and the bytes of undecodable file names, which no page can show."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cs") and character != "\n"
        else character
        for character in text.replace("\r\n", "\n").replace("\t", " ")
    )
