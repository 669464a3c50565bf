"""Measures on the real telescope-mirror recording."""

import numpy as np

from nlpsa.processing import Circle, analyze, surface_from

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


HALVES = (
    ([0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10, 11]),
    ([0, 2, 4, 7, 9, 11], [1, 3, 5, 6, 8, 10]),
    ([0, 1, 2, 9, 10, 11], [3, 4, 5, 6, 7, 8]),
)


def zernike_scatter_of_halves(frames, halves):
    """The error of the Fringe terms from Z4 up, RMS in nm: as two halves disagree, and as they state it."""
    one, other = (
        surface_from(
            analyze(frames[half], nominal=np.radians(60) * np.array(half)),
            654e-9,
            aperture=Circle(390, 299, 280),
        ).zernike(terms=36)
        for half in halves
    )
    seen = np.mean((one.coefficients - other.coefficients)[3:] ** 2) / 2
    stated = np.mean((one.sigma**2 + other.sigma**2)[3:]) / 2
    return 1e9 * np.sqrt(seen), 1e9 * np.sqrt(stated)
