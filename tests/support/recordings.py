"""Measures on the real telescope-mirror recording."""

import numpy as np

from .scenes import wrap

_Y, _X = np.mgrid[:600, :800]
MIRROR_RADIUS = np.hypot(_X - 390, _Y - 299)


def error_that_follows_the_fringes(phase, reference):
    """The RMS of the part of the difference that is a function of the phase, up to its sixth harmonic.

    A plane is fitted beside it, since the mirror tilts between frames and each phase is its first frame's.
    """
    inside = (MIRROR_RADIUS < 275) & np.isfinite(phase) & np.isfinite(reference) & ((_X + _Y) % 5 == 0)
    difference = (phase - reference)[inside]
    error = wrap(difference - np.angle(np.exp(1j * difference).sum()))
    angles = np.outer(reference[inside], np.arange(1, 7))
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    plane = np.column_stack([np.ones(len(error)), _X[inside], _Y[inside]])
    coefficients = np.linalg.lstsq(np.hstack([waves, plane]), error)[0]
    return float((waves @ coefficients[:12]).std())
