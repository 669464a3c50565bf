"""Small stacks of fringes with a known phase, and ways to save them."""

import cv2
import numpy as np

STEPS = np.array([0, 0.78, 1.81, 3.11, 4.54, 5.93, 7.24])


def true_phase(shape=(48, 64)):
    """Closed fringes without any symmetry, so that a flip or a transposition shows."""
    y, x = np.mgrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    return 7 * ((x - 0.2) ** 2 + 0.7 * (y + 0.1) ** 2) + 2 * x * y


def fringes(dtype=np.uint16, steps=STEPS, shape=(48, 64), seed=0):
    """Frames that fill most of their type's range, with noise in the lowest bits."""
    light = 0.5 + 0.4 * np.cos(true_phase(shape) + np.asarray(steps)[:, None, None])
    light += np.random.default_rng(seed).normal(0, 0.001, light.shape)
    if np.dtype(dtype).kind == "f":
        return light.astype(dtype)
    return np.rint(light * np.iinfo(dtype).max).astype(dtype)


def save_image(path, image, kind=None):
    """Encode with OpenCV. Colour is given as red, green, blue."""
    done, data = cv2.imencode(kind or path.suffix, image[..., ::-1] if image.ndim == 3 else image)
    assert done
    path.write_bytes(data.tobytes())
    return path


def save_frames(folder, frames, name="frame{}.png", start=8, kind=None):
    """One file for each frame. From 8 on, their names sort wrongly as text."""
    folder.mkdir(parents=True, exist_ok=True)
    return [save_image(folder / name.format(start + n), frame, kind) for n, frame in enumerate(frames)]


def phase_error(phase, truth):
    """RMS of the wrapped difference over the valid pixels, which must be most of them."""
    valid = np.isfinite(phase)
    assert valid.mean() > 0.9
    return float(np.sqrt(np.mean(np.angle(np.exp(1j * (phase - truth)[valid])) ** 2)))


SMALL_BENCH = """\
wavelength: 532 nm
simulation:
  seed: 3
  sensor: {shape: [64, 80]}
  cavity: {mirror: {power: 300 nm, Z9: 20 nm}}
"""


def small_bench(folder, more=""):
    """A bench file for a quick simulated bench."""
    path = folder / "bench.yaml"
    path.write_text(SMALL_BENCH + more)
    return path
