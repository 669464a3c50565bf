"""Fringe stacks with a known phase, written in plain NumPy and apart from the simulated bench."""

from dataclasses import dataclass

import numpy as np

PAPER_STEPS = np.array([0, 0.78, 1.81, 3.11, 4.54, 5.93, 7.24])
SHAPES = ("closed", "null", "carrier")


def wrap(angle):
    return np.angle(np.exp(1j * angle))


@dataclass
class Scene:
    frames: np.ndarray
    phase: np.ndarray
    pupil: np.ndarray
    steps: np.ndarray

    def errors(self, phase, piston=False):
        """Phase errors over the valid part of the pupil, less their mean unless `piston` counts."""
        turn = np.exp(1j * (phase - self.phase))[self.pupil & np.isfinite(phase)]
        return np.angle(turn if piston else turn * turn.mean().conj())

    def rms(self, phase):
        return float(np.sqrt(np.mean(self.errors(phase) ** 2)))

    def least_squares(self):
        """The phase by least squares with the true steps."""
        design = np.array([np.ones(len(self.steps)), np.cos(self.steps), -np.sin(self.steps)]).T
        _, cos, sin = np.tensordot(np.linalg.pinv(design), self.frames, 1)
        return np.arctan2(sin, cos)


def make_scene(
    shape="closed",
    steps=PAPER_STEPS,
    *,
    size=128,
    seed=0,
    fringes=None,
    noise=5.0,
    shot=0.0,
    level=2000.0,
    visibility=0.7,
    uneven_visibility=0.0,
    black=64.0,
    harmonics=(),
    gamma=1.0,
    flicker=0.0,
    tilt=0.0,
    blur=0.0,
    turbulence=0.0,
    speckle=False,
    radius=0.95,
    dtype=np.uint16,
):
    """A 12-bit scene under Gaussian illumination. The same seed gives the same noise whatever the faults.

    `flicker`, `tilt` (rad at the edge), `blur` (loss of contrast) and `turbulence` (rad) are standard
    deviations from frame to frame. `shot` is the variance added for each count.
    """
    steps = np.asarray(steps, dtype=float)
    rng, grain = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j] / radius
    pupil = x**2 + y**2 <= 1
    turn = rng.uniform(0, 2 * np.pi)
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    form = {
        "closed": (along - 0.1) ** 2 + 0.8 * across**2 + 0.1 * along**3,
        "null": along + 0.6 * (x**2 + y**2) + 0.3 * along * across,
        "carrier": along + 0.05 * (x**2 + y**2),
    }[shape]
    fringes = fringes or {"closed": 4, "null": 0.7, "carrier": 18}[shape]
    phase = 2 * np.pi * fringes * form / np.ptp(form[pupil]) + rng.uniform(0, 2 * np.pi)
    light = level * np.exp(-0.8 * ((x - 0.1) ** 2 + y**2)) * pupil
    contrast = visibility * (1 - uneven_visibility * ((x + 0.3) ** 2 + (y - 0.2) ** 2) / 2)
    draws = rng.normal(size=(7, len(steps)))
    if speckle:
        light = light * rng.exponential(0.3, light.shape)
        phase = phase + rng.uniform(0, 2 * np.pi, light.shape)
    # The phase that is measured is that of the first frame.
    draws[2:, 0] = 0
    frames = np.empty((len(steps), size, size), dtype)
    for n, (gain, fade, tip, dip, *air) in enumerate(draws.T):
        angle = phase + steps[n] + tilt * (tip * x + dip * y)
        if turbulence:
            angle += turbulence * (air[0] * np.sin(3 * x + n) + air[1] * np.cos(4 * y - n) + air[2] * x * y)
        wave = np.cos(angle) + sum(h * np.cos(k * angle) for k, h in enumerate(harmonics, start=2))
        signal = (1 + flicker * gain) * light * (1 + contrast * (1 - blur * abs(fade)) * wave)
        if gamma != 1:
            signal = 4000 * (np.maximum(signal, 0) / 4000) ** gamma
        signal = (
            black
            + signal
            + np.sqrt(noise**2 + shot * np.maximum(signal, 0)) * grain.normal(size=signal.shape)
        )
        frames[n] = signal if np.dtype(dtype).kind == "f" else np.clip(np.rint(signal), 0, 4095)
    return Scene(frames, phase, pupil, steps)


# The faults that `analyze` must take out, and the corrections that it should then report.
FAULTS = {
    "none": ({}, ()),
    "harmonics": ({"harmonics": (0.2, 0.05)}, ("harmonics",)),
    "gamma": ({"gamma": 0.6}, ("harmonics",)),
    "flicker": ({"flicker": 0.04}, ("flicker",)),
    "tilt": ({"tilt": 0.15}, ("tilt",)),
    "all three": (
        {"harmonics": (0.2, 0.05), "flicker": 0.04, "tilt": 0.15},
        ("harmonics", "flicker", "tilt"),
    ),
}


def noise_limit(*arguments, **settings):
    """The RMS error of least squares with the true steps on this scene."""
    scene = make_scene(*arguments, **settings)
    return scene.rms(scene.least_squares())
