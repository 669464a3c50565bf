"""Time a blind `analyze` of 7 x 1024 x 1024 uint16 with harmonics against NumPy with the steps known."""

import sys
from pathlib import Path

import numpy as np
from timing import median_times

from nlpsa.processing import analyze, design_psa

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.scenes import make_scene


def main() -> None:
    harmonics = (0.2, 0.05)
    # The aperture fills the frame, so that no dark pixel is skipped.
    scene = make_scene(size=1024, radius=1.42, harmonics=harmonics)
    harsh = make_scene(size=1024, radius=1.42, harmonics=harmonics, flicker=0.04, tilt=0.15)
    weights = design_psa(scene.steps).coefficients.conj()

    def with_numpy() -> object:
        signal = np.tensordot(weights, scene.frames, 1)
        return np.angle(signal), np.abs(signal)

    times = median_times(
        {
            "NumPy, steps known": with_numpy,
            "analyze, harmonics": lambda: analyze(scene.frames),
            "analyze, with flicker and tilt too": lambda: analyze(harsh.frames),
        }
    )
    for name, seconds in times.items():
        print(f"{name:35} {seconds * 1e3:6.1f} ms  {seconds / times['NumPy, steps known']:.2f} x NumPy")
    print("Target: at most 2 x with harmonics.")


if __name__ == "__main__":
    main()
