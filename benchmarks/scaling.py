"""Time and peak memory of a blind `analyze` of seven uint16 frames, from 1 to 30 megapixels."""

import tracemalloc

import numpy as np
from timing import median_times

from nlpsa.processing import analyze

STEPS = [0, 0.78, 1.81, 3.11, 4.54, 5.93, 7.24]


def make_frames(megapixels: int) -> np.ndarray:
    """Closed fringes with harmonics and a tilt in each frame, over the whole field."""
    rng = np.random.default_rng(0)
    side = round(1000 * megapixels**0.5)
    y, x = (axis.astype(np.float32) for axis in np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j])
    frames = np.empty((len(STEPS), side, side), np.uint16)
    for frame, step in zip(frames, STEPS, strict=True):
        angle = 15 * (x**2 + y**2) + step + rng.normal(0, 0.1) * x
        frame[:] = 2000 + 1400 * (np.cos(angle) + 0.15 * np.cos(2 * angle)) + rng.normal(0, 5, frame.shape)
    return frames


def main() -> None:
    print("| Megapixels | ms | ms a megapixel | Peak memory beyond the maps, as a part of the stack |")
    print("|---|---|---|---|")
    for megapixels in (1, 4, 12, 30):
        frames = make_frames(megapixels)
        seconds = median_times({"analyze": lambda frames=frames: analyze(frames)}, rounds=5)["analyze"]
        tracemalloc.start()
        result = analyze(frames)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        maps = 3 * result.phase.nbytes + result.mask.nbytes
        extra = (peak - maps) / frames.nbytes
        print(f"| {megapixels} | {seconds * 1e3:.0f} | {seconds * 1e3 / megapixels:.1f} | {extra:.2f} |")


if __name__ == "__main__":
    main()
