"""Measuring and breaking lines of text for the PDF, in whatever script the user writes."""

import functools
from dataclasses import dataclass

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from .blocks import legible

# Comes with Matplotlib, and covers Latin, Greek and Cyrillic.
FAMILY = "DejaVu Sans"
# What Windows, macOS and Linux have for Chinese, Japanese and Korean.
FALLBACKS = (
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Arial Unicode MS",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
)
POINTS_PER_INCH = 72


@dataclass(frozen=True)
class Face:
    """`size` is in points, and every other length in inches."""

    size: float
    bold: bool = False

    @property
    def leading(self) -> float:
        return 1.4 * self.size / POINTS_PER_INCH

    def properties(self, line: str) -> FontProperties:
        others = sorted({_family_for(character) or FAMILY for character in line} - {FAMILY})
        weight = "bold" if self.bold and not others else "normal"
        return FontProperties(family=[FAMILY, *others], size=self.size, weight=weight)

    def width(self, line: str) -> float:
        return sum(_advance(character, self.bold) for character in line) * self.size / POINTS_PER_INCH

    def wrap(self, text: str, width: float) -> list[str]:
        """Break at spaces, or within a word that has no room. What no font can show is given by its code."""
        lines = []
        for paragraph in legible(text).split("\n"):
            line, used = "", 0.0
            for character in "".join(c if _family_for(c) else f"[U+{ord(c):04X}]" for c in paragraph):
                line, used = line + character, used + self.width(character)
                if used > width and len(line) > 1:
                    cut = line.rfind(" ") + 1 or len(line) - 1
                    lines.append(line[:cut].rstrip())
                    line, used = line[cut:], self.width(line[cut:])
            lines.append(line)
        return lines


@functools.cache
def _characters(family: str) -> frozenset[int]:
    if family not in font_manager.get_font_names():
        return frozenset()
    weights = ("normal", "bold") if family == FAMILY else ("normal",)
    files = [font_manager.findfont(FontProperties(family=[family], weight=weight)) for weight in weights]
    return frozenset.intersection(*(frozenset(font_manager.get_font(file).get_charmap()) for file in files))


def _family_for(character: str) -> str | None:
    return next((family for family in (FAMILY, *FALLBACKS) if ord(character) in _characters(family)), None)


@functools.cache
def _advance(character: str, bold: bool) -> float:
    """In units of the font size. It is measured between two bars, since a space alone has no extent."""
    measure = TextToPath().get_text_width_height_descent
    font = Face(100, bold).properties(character)
    return float(measure(f"|{character}|", font, False)[0] - measure("||", font, False)[0]) / 100
