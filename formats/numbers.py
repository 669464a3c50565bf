"""A column or a row of numbers from a text or CSV file, as people and spreadsheets save one."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.errors import ConfigError
from ..config.text import read_text
from ..config.units import plain_unit, split_quantity
from ..processing.arrays import Floats
from ..processing.errors import InputError
from .atomic import PathLike

_UNIT = r"(?:[mµμu]?(?:V|volts?)|[nµμum]m|m?rad(?:ians?)?|deg(?:rees?)?|[°º%]|counts?)"
_UNIT_IN_HEADING = re.compile(rf"(?:(?<![^\W_])|(?=[°º%])){_UNIT}(?![^\W_])", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[+\-−]?[.,]?\d")
# A line that ends in a number, unlike a title.
_DATA_LINE = re.compile(r'(^|[\s,;|\["])[+\-−]?[.,]?\d[^A-Za-z]*\w{0,8}$')
_FRAME_FILE = re.compile(r".+\.(png|tiff?|bmp|jpe?g|npy|mat)", re.IGNORECASE)
_COUNTER_HEADING = re.compile(r"frame|image|index|number|no?\.?|nr\.?|i|#", re.IGNORECASE)
_SUMMARY = re.compile(r"(total|sum|mean|average)\W*", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+\-−]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?\s*[^\d,]*")
_NO_VALUE = re.compile(r"[+-]?(nan|inf)|n/?a|null|none|#[A-Z/0]+[!?]?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` as written, their `unit` in lower case or None, and any file names that stand beside them."""

    values: Floats
    unit: str | None
    labels: tuple[str, ...] | None = None


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_column(path: PathLike, names: Sequence[str] = ()) -> Column:
    """The one list of numbers in a file.

    Titles, comments, a column that only counts the rows and columns of text are passed over. If several
    columns of numbers remain, the heading must contain one of `names`, and the earlier name wins.
    """
    file = Path(path)
    try:
        text = read_text(file)
    except ConfigError as error:
        raise InputError(str(error)) from error
    try:
        return _parse(text, names)
    except (InputError, csv.Error) as error:
        raise InputError(f"{file}: {error}") from error


def _parse(text: str, names: Sequence[str]) -> Column:
    lines = [(number, line.strip(" \xa0")) for number, line in enumerate(text.split("\n"), start=1)]
    comments = [line.lstrip("#% ") for _, line in lines if _is_comment(line)]
    lines = [(n, line) for n, line in lines if line.strip(' \t,;"') and not _is_comment(line)]
    # Excel's own way of naming the separator.
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.IGNORECASE) if lines else None
    if declared:
        lines = lines[1:]
    separator = declared[1] if declared else _separator([line for _, line in lines])
    rows = [_Row(number, _cells(line, separator)) for number, line in lines]
    above, body = _split_off_headings(rows)
    # NumPy writes its headings as a comment.
    headings = _headings(above) if above else _cells(comments[-1], separator) if comments else []
    if len(body) == 1 or (len(body) == 2 and sum(map(_is_number, body[0].cells)) > 2):
        headings, body = _transposed(headings, body)
    column = _pick_column(headings, body, names)
    values, units = zip(*(_value(row, column) for row in body), strict=True)
    heading = headings[column] if column < len(headings) else ""
    beside = {_cell(row, column + 1) for row in body}
    if len(beside) == 1 and re.fullmatch(_UNIT, min(beside), re.IGNORECASE):
        heading += f" {min(beside)}"
    return Column(np.array(values), _one_unit(units, heading), _labels(body))


def _split_off_headings(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    numeric = [any(map(_is_number, row.cells)) or (len(row.cells) > 1 and _labels([row])) for row in rows]
    if not any(numeric):
        raise InputError("it holds no numbers. Write one for each frame, in a column or a row.")
    start = next(index for index, found in enumerate(numeric) if found)
    # Settings such as `wavelength, 632.8` may stand above the table's own headings.
    for index in range(start, len(rows) - 1):
        if _is_number(rows[index].cells[0]) or _labels([rows[index]]):
            break
        if not numeric[index] and numeric[index + 1]:
            start = index + 1
    # A first value that is missing or mistyped must not pass for a heading.
    last = [cell for cell in rows[start - 1].cells if cell] if start else []
    mistyped = start > 1 and len(last) == 1 and re.fullmatch(r"[\d.,]*[^\W\d][\d.,]+", last[0])
    if mistyped or (last and all(map(_NO_VALUE.fullmatch, last))):
        start -= 1
    return rows[:start], rows[start:]


def _headings(above: list[_Row]) -> list[str]:
    """The last line above the numbers, joined to the one before it if it has only units."""
    last = above[-1].cells
    if len(above) > 1 and all(re.fullmatch(rf"[(\[]?({_UNIT}|\w{{0,2}}|-+)[)\]]?", c, re.I) for c in last):
        return [f"{name} {_cell(above[-1], i)}" for i, name in enumerate(above[-2].cells)]
    return last


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//", "```")) and not _NO_VALUE.fullmatch(line.strip(",;\t"))


def _separator(lines: list[str]) -> str | None:
    """The character between cells, or None for blanks. Commas may be decimal signs instead."""
    unquoted = [re.sub(r'"[^"]*"', '"0"', line) for line in lines]
    data = [line for line in unquoted if _DATA_LINE.search(line)]
    data = data or unquoted
    for separator in ";\t|":
        if any(separator in line for line in data):
            # Someone who lines numbers up by hand mixes tabs and spaces.
            by_hand = separator == "\t" and any(re.search(r"(^|\s)[\d.]+ +[+-]?\d", line) for line in data)
            return None if by_hand else separator
    if not any("," in line for line in data):
        return None
    words = [word for line in data for word in line.split() if "," in word]
    if not all(_COMMA_NUMBER.fullmatch(word) for word in words):
        return ","
    # Every comma stands between digits, as in `1,57`. A heading shows how many columns there are.
    headings = [line for line in unquoted if not _STARTS_AS_NUMBER.match(line)]
    if any(len(line.split()) > 1 and _STARTS_AS_NUMBER.match(line.split()[1]) for line in data):
        return None
    if len(words) < len(data):
        return None
    if headings:
        return "," if "," in headings[-1] else None
    if _counts_rows([word.split(",")[0] for word in words]):
        raise InputError(
            f"'{words[-1]}' may be one number with a decimal comma, or a row's number and its value. "
            "Add a heading to each column, or use a decimal point."
        )
    return None


def _cells(line: str, separator: str | None) -> list[str]:
    line = line.strip("[]") if _STARTS_AS_NUMBER.match(line.lstrip("[ ")) else line
    line = re.sub(r"\s+#\s.*", "", line)
    if separator is not None:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        # A unit stays with the number or the heading before it.
        cells = re.findall(rf'"[^"]*"|\S+(?:\s+(?:[(\[][^)\]]*[)\]]|(?:/ |in )?{_UNIT}(?!\S)))?', line)
    # Spreadsheets mark text with a leading apostrophe, or write it as a formula.
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def _is_number(cell: str) -> bool:
    try:
        parts = split_quantity(cell)
    except ConfigError:
        return True
    return parts is not None and (not parts[1] or bool(re.fullmatch(_UNIT, parts[1], re.IGNORECASE)))


def _transposed(headings: list[str], body: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Numbers that run along rows, each perhaps behind its heading."""
    names, series = [], []
    for row in body:
        first = next((i for i, cell in enumerate(row.cells) if _is_number(cell)), len(row.cells))
        last = max(i for i, cell in enumerate(row.cells) if cell)
        names.append(" ".join(row.cells[:first] or headings))
        series.append(row.cells[first : last + 1])
    if len({len(cells) for cells in series}) > 1:
        raise InputError(
            f"lines {body[0].line} and {body[1].line} differ in length. Keep one list of numbers."
        )
    return names, [_Row(body[-1].line, list(cells)) for cells in zip(*series, strict=True)]


def _cell(row: _Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _pick_column(headings: list[str], body: list[_Row], names: Sequence[str]) -> int:
    columns = [[_cell(row, i) for row in body] for i in range(max(len(row.cells) for row in body))]
    numeric = [i for i, cells in enumerate(columns) if any(map(_is_number, cells))]
    if numeric and _counts_rows(columns[numeric[0]]):
        counter = headings[numeric[0]].strip() if numeric[0] < len(headings) else ""
        # Commands of 0, 1, 2 V count the rows too, but have a unit or stand alone.
        if _COUNTER_HEADING.fullmatch(counter) or (len(numeric) > 1 and not _UNIT_IN_HEADING.search(counter)):
            numeric = numeric[1:]
    if not numeric:
        raise InputError("it lists the frames, but holds no numbers for them. Write one for each frame.")
    if len(numeric) == 1:
        return numeric[0]
    for name in names:
        named = [i for i in numeric if i < len(headings) and name.casefold() in headings[i].casefold()]
        if len(named) == 1:
            return named[0]
    advice = f", or give it a heading with '{names[0]}' in it" if names else ""
    raise InputError(f"it has {len(numeric)} columns of numbers. Keep only the one that is meant{advice}.")


def _counts_rows(cells: Sequence[str]) -> bool:
    numbers = [re.sub(r"[.,]0*(e\+00)?$", "", cell).lstrip("0") or "0" for cell in cells]
    return any(numbers == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _value(row: _Row, column: int) -> tuple[float, str]:
    cell = _cell(row, column)
    if _SUMMARY.fullmatch(row.cells[0]):
        raise InputError(f"line {row.line} is a '{row.cells[0]}' row and not a frame. Remove that line.")
    if not _is_number(cell):
        found = f"has '{cell}'" if cell else "has nothing"
        raise InputError(f"line {row.line} {found} where a number should be. Correct or remove that line.")
    # A comma in a number is a decimal sign here: thousands of radians or volts do not occur.
    parts = split_quantity(cell.replace(",", "."))
    assert parts is not None
    value = float(parts[0])
    if not np.isfinite(value):
        raise InputError(f"line {row.line} has '{cell}', which is too large. Correct that line.")
    return value, parts[1]


def _one_unit(in_cells: Sequence[str], heading: str) -> str | None:
    written = [*in_cells, *_UNIT_IN_HEADING.findall(heading)]
    units = sorted({re.sub(r"volts?$", "v", plain_unit(unit)) for unit in written if unit})
    if len(units) > 1:
        raise InputError(f"it mixes the units {' and '.join(units)}. Use one for all the numbers.")
    return units[0] if units else None


def _labels(body: list[_Row]) -> tuple[str, ...] | None:
    for column in range(len(body[0].cells)):
        cells = tuple(_cell(row, column) for row in body)
        if all(_FRAME_FILE.fullmatch(cell) for cell in cells):
            return cells
    return None
