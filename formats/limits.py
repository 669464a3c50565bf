"""How large a stack may be. Readers apply this to a file's header, before they load anything."""

from ..processing.errors import InputError

MOST_FRAMES = 64
MOST_PIXELS = 30_000_000
# A calibration sweep has many more frames than a scan, and may spend the same memory on them.
MOST_SAMPLES = MOST_FRAMES * MOST_PIXELS


def check_size(source: object, count: int, shape: tuple[int, ...], most_frames: int = MOST_FRAMES) -> None:
    rows, columns = shape[:2]
    if rows * columns > MOST_PIXELS:
        raise InputError(
            f"{source} has frames of {columns} x {rows} pixels, past the limit of {MOST_PIXELS // 10**6} "
            "megapixels. Crop or bin them."
        )
    most = min(most_frames, MOST_SAMPLES // max(rows * columns, 1))
    if count > most:
        raise InputError(
            f"{source} has {count} frames, past the limit of {most}. Give the frames of one scan."
        )
