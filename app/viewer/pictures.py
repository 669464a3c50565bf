"""Frames and maps as pictures: square pixels, a colour bar with its unit, and a value under the pointer."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from .canvas import BACKGROUND, BLUE, MUTED, Box, Canvas, Pixels
from .charts import card, ticks

GREY = -1
CYCLIC = cv2.COLORMAP_TWILIGHT
HEIGHTS = cv2.COLORMAP_TURBO
STRENGTH = cv2.COLORMAP_VIRIDIS
DOUBT = cv2.COLORMAP_PLASMA
PHASE_TICKS = ((-math.pi, "−π"), (-math.pi / 2, "−π/2"), (0, "0"), (math.pi / 2, "π/2"), (math.pi, "π"))

_BAR_GAP, _BAR_WIDTH, _BAR_LABELS = 14, 12, 48
# Colour 0 of each palette marks missing data.
_LEVELS = 255
# Saturated pixels that make up less than this share are drawn larger, or they would be missed.
_SCARCE = 1e-3
_TINT = np.linspace((10, 10, 130), (60, 60, 255), 256).astype(np.uint8)[:, None]


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    unit: str
    palette: int
    ticks: Sequence[tuple[float, str]] = ()


@dataclass(frozen=True)
class Picture:
    """Where a map of `shape` was drawn, and how to put one of its pixels into words."""

    box: Box
    shape: tuple[int, ...]
    read: Callable[[int, int], str]

    def to_pixel(self, x: float, y: float) -> tuple[float, float]:
        """Column and row, counted from the centre of the top left pixel."""
        return (
            (x - self.box.x) / self.box.width * self.shape[1] - 0.5,
            (y - self.box.y) / self.box.height * self.shape[0] - 0.5,
        )

    def from_pixel(self, column: Any, row: Any) -> tuple[Any, Any]:
        return (
            self.box.x + (column + 0.5) / self.shape[1] * self.box.width,
            self.box.y + (row + 0.5) / self.shape[0] * self.box.height,
        )

    def nearest(self, x: float, y: float) -> tuple[int, int]:
        column, row = self.to_pixel(x, y)
        return min(max(round(column), 0), self.shape[1] - 1), min(max(round(row), 0), self.shape[0] - 1)


class SteadyRange:
    """Limits for a colour bar that follow the data without trembling at their noise."""

    def __init__(self, from_zero: bool = False) -> None:
        self._from_zero = from_zero
        self._limits = (0.0, 0.0)

    def around(self, values: NDArray[Any], factor: float = 1.0) -> tuple[float, float]:
        stride = max(1, math.isqrt(values.size // 20_000))
        sample = values[::stride, ::stride]
        if not np.isfinite(sample).any():
            sample = values
        sample = sample[np.isfinite(sample)]
        # A few wild pixels at the edge must not wash out all the rest.
        low, high = (factor * np.quantile(sample, [0.001, 0.999])).tolist() if sample.size else (0.0, 1.0)
        low = 0.0 if self._from_zero else low
        span = high - low or max(abs(high), 1.0)
        below, above = self._limits
        if low < below or high > above or span < 0.75 * (above - below) or above == below:
            self._limits = (low if self._from_zero else low - 0.05 * span, high + 0.05 * span)
        return self._limits


def draw_map(
    canvas: Canvas,
    box: Box,
    title: str,
    detail: str,
    values: NDArray[Any],
    scale: Scale,
    read: Callable[[int, int], str],
    factor: float = 1.0,
) -> Picture:
    """`values` times `factor` are in the scale's unit."""
    picture, target = _frame(canvas, box, title, detail, values.shape, scale, read)
    # The nearest pixel, since a mean would smear phase wraps and holes.
    small = _resize(values, target, cv2.INTER_NEAREST_EXACT)
    _colour(small, scale, factor, target)
    return picture


def draw_frame(
    canvas: Canvas, box: Box, title: str, frame: NDArray[Any], saturation: float, clipped: NDArray[np.bool_]
) -> Picture:
    def read(row: int, column: int) -> str:
        counts = frame[row, column]
        if counts >= saturation:
            return f"{counts:g} counts, saturated"
        return f"{counts:g} counts" + (", saturated in another frame" if clipped[row, column] else "")

    count = int(np.count_nonzero(clipped))
    detail = f"{count:,} saturated pixel{'s' * (count > 1)} in red" if count else "nothing saturated"
    scale = Scale(0, saturation, "counts", GREY)
    picture, target = _frame(canvas, box, title, detail, frame.shape, scale, read)
    # Averaged, since dense fringes would alias into coarse ones that are not there.
    method = cv2.INTER_AREA if target.shape[1] < frame.shape[1] else cv2.INTER_NEAREST_EXACT
    _colour(_resize(frame, target, method), scale, 1, target)
    if count:
        marks: Pixels = (_resize(clipped.astype(np.float32), target, method) > 0).astype(np.uint8)
        if count < _SCARCE * clipped.size:
            marks = cv2.dilate(marks, np.ones((3, 3), np.uint8))
        # Tinted and not filled, so that the fringes under the marks can still be seen.
        cv2.copyTo(cv2.LUT(target, _TINT), marks, target)
    return picture


def mark_edges(canvas: Canvas, picture: Picture, column: int, row: int) -> None:
    """Point at a column and a row from the edges, without hiding any data."""
    (x, y), box = picture.from_pixel(column, row), picture.box
    for left in (box.x - 8, box.right + 1):
        canvas.fill(Box(left, y - 1, 7, 2), BLUE)
    for top in (box.y - 8, box.bottom + 1):
        canvas.fill(Box(x - 1, top, 2, 7), BLUE)


def _frame(
    canvas: Canvas,
    box: Box,
    title: str,
    detail: str,
    shape: tuple[int, ...],
    scale: Scale,
    read: Callable[[int, int], str],
) -> tuple[Picture, Pixels]:
    """Draw all but the picture itself, and return its place."""
    room = card(canvas, box, title, detail).inset(0, 2, 0, 2)
    beside = _BAR_GAP + _BAR_WIDTH + _BAR_LABELS
    zoom = min((room.width - beside) / shape[1], room.height / shape[0])
    width, height = max(shape[1] * zoom, 2), max(shape[0] * zoom, 2)
    x, y = room.centre
    place = Box(x - (width + beside) / 2, y - height / 2, width, height)
    tall = max(height, min(room.height, 160))
    _draw_bar(canvas, Box(place.right + _BAR_GAP, y - tall / 2, _BAR_WIDTH, tall), scale)
    left, top, right, bottom = (edge / canvas.scale for edge in canvas.snap(place))
    return Picture(Box(left, top, right - left, bottom - top), shape, read), canvas.region(place)


def _draw_bar(canvas: Canvas, box: Box, scale: Scale) -> None:
    canvas.text(scale.unit, box.x, box.y + 6, MUTED, 12)
    box = box.inset(0, 24, 0, 4)
    target = canvas.region(box)
    target[:] = _palette(scale.palette)[np.linspace(_LEVELS, 1, len(target)).round().astype(np.intp)]
    for value, text in scale.ticks or ticks(scale.low, scale.high, min(box.height / 36, 9)):
        y = box.bottom - (value - scale.low) / (scale.high - scale.low) * box.height
        canvas.rule(box.right, y, box.right + 3, y, MUTED)
        canvas.text(text, box.right + 7, y, MUTED, 11)


def _resize(values: NDArray[Any], target: Pixels, method: int) -> NDArray[Any]:
    if values.dtype not in (np.uint8, np.uint16, np.float32, np.float64):
        values = values.astype(np.float32)
    return cv2.resize(values, (target.shape[1], target.shape[0]), interpolation=method)


def _colour(values: NDArray[Any], scale: Scale, factor: float, target: Pixels) -> None:
    gain = (_LEVELS - 1) / (scale.high - scale.low)
    levels = np.multiply(values, gain * factor, dtype=np.float32)
    levels += np.float32(1.5 - gain * scale.low)
    np.clip(levels, 1, _LEVELS, out=levels)
    indices = np.fmax(levels, 0, out=levels).astype(np.uint8)
    target[:] = cv2.applyColorMap(indices, _palette(scale.palette))


@functools.cache
def _palette(name: int) -> Pixels:
    ramp = np.linspace(0, 255, _LEVELS).round().astype(np.uint8)[:, None]
    colours = cv2.cvtColor(ramp, cv2.COLOR_GRAY2BGR) if name == GREY else cv2.applyColorMap(ramp, name)
    return np.concatenate([np.array([[BACKGROUND]], np.uint8), colours])
