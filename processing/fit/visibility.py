"""The one assumption across the field: that the visibility of the fringes varies smoothly.

Time series alone cannot fix the steps of three or four frames, nor two of the frames' gains. A wrong value
of any of these makes `a / b` ripple with the fringes, so the fit asks that `a / b` be a polynomial.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..sampling import Sample
from .model import VISIBILITY_TERMS
from .noise import Scatter, split_scatter
from .normal_equations import Pixels
from .regression import by_chance, explained, least_squares

# How many polynomial terms a uniform, a quadratic and a quartic visibility have.
TERMS_BY_DEGREE = (1, 6, VISIBILITY_TERMS)
# Pixels fainter than this fraction of the typical modulation are stray light, not aperture.
LEAST_MODULATION = 0.15
# Departures beyond this many robust deviations are dust or edges, and count for less.
_OUTLIER_DEVIATIONS = 4.0
# The median of |x| for a normal x.
_MEDIAN_DEVIATION = 0.6745


class Tie(NamedTuple):
    terms: int
    """The number of polynomial terms that the data need."""
    coefficients: Floats
    trust: Floats
    """For each pixel, from 0 to 1."""
    scatter: Scatter


def measure_tie(
    sample: Sample, pixels: Pixels, weights: Floats, patterns: Floats, known: Floats | None
) -> Tie:
    """The simplest polynomial for `a / b` that the pixels support, and how closely they follow it.

    `known` holds the coefficients of an earlier round, if there was one.
    """
    b = pixels.modulation
    shapes = sample.polynomials * b
    trust = (b > LEAST_MODULATION * np.median(b)) & (weights > 0)
    root = np.sqrt(weights * trust)
    departure = (
        pixels.background
        - np.einsum("k,kp->p", least_squares(shapes * root, pixels.background * root), shapes)
    ) * root
    spread = np.median(np.abs(departure[trust])) / _MEDIAN_DEVIATION
    robust = trust / (1 + (departure / (_OUTLIER_DEVIATIONS * spread + 1e-300)) ** 4)
    root = np.sqrt(weights * robust)
    target, shapes, patterns = (pixels.background * root)[None], shapes * root, patterns * root

    # The black level and the ripple go first, so that errors yet to be fitted do not pass for visibility.
    first = np.vstack([root, patterns[1:5]])
    terms = _terms_needed(*_sweep_from(first, shapes, target), robust.sum())
    coefficients = np.zeros(VISIBILITY_TERMS)
    if known is None or known[terms:].any():
        coefficients[:terms] = least_squares(shapes[:terms], target[0])
    else:
        coefficients[:] = known
    departures = target - np.einsum("k,kp->p", coefficients, shapes)
    departures -= np.einsum("k,kp->p", least_squares(shapes[:terms], departures[0]), shapes[:terms])
    return Tie(terms, coefficients, robust, split_scatter(patterns, departures, robust.sum(), 1, 4))


def _sweep_from(first: Floats, shapes: Floats, target: Floats) -> tuple[Floats, float]:
    """What each of `shapes` explains after `first`, and what none explains."""
    squares = explained(np.vstack([first, shapes]), target)[0]
    total = float(target[0] @ target[0])
    # The subtraction is only good to the rounding of the total.
    return squares[len(first) :], max(total - float(squares.sum()), 1e-10 * total)


def _terms_needed(squares: Floats, left: float, pixels: float) -> int:
    for terms in TERMS_BY_DEGREE[:-1]:
        if squares[terms:].sum() <= by_chance(VISIBILITY_TERMS - terms) * left / max(pixels, 1):
            return terms
    return VISIBILITY_TERMS
