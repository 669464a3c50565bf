"""Notice a scan that a hand or a shutter cut in two. Its map would be wrong, and blamed on other causes."""

import numpy as np

from ..processing.arrays import Floats, Frames, wrap
from ..processing.errors import NoFringesError

# A frame is unlit if it has under this share of the brightest frame's light, and of its pattern.
UNLIT = 0.02
# A perfect null is that dark too, but only within 0.28 rad of its minimum. Frames further apart than twice
# that, with a margin for uneven steps, cannot both be in it.
WIDEST_NULL_RAD = 0.8
# A grid of so many cells, each the mean of a few pixels, shows the pattern without the noise.
_CELLS, _PIXELS = 16, 4


def check_beam(frames: Frames, nominal: Floats) -> None:
    """One unlit frame is left to the analysis, which can do without it."""
    rows, columns = (np.linspace(0, side - 1, _CELLS * _PIXELS).astype(np.intp) for side in frames.shape[1:])
    cells = frames[:, rows[:, None], columns].reshape(-1, _CELLS, _PIXELS, _CELLS, _PIXELS).mean(axis=(2, 4))
    light, pattern = cells.mean(axis=(1, 2)), cells.std(axis=(1, 2))
    unlit = nominal[(light - light.min() < UNLIT * np.ptp(light)) & (pattern < UNLIT * pattern.max())]
    if (np.abs(wrap(unlit - unlit[:, None])) > WIDEST_NULL_RAD).any():
        raise NoFringesError(
            f"No fringes: {len(unlit)} of the scan's {len(frames)} frames had no light. Keep the beam clear "
            "while it runs, and check that the laser is steady."
        )
