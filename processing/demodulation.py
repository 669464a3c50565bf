"""A linear algorithm applied to frames, in one pass and without a floating-point copy of the stack."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arctangent import arctan2_single
from .arrays import Frames, Map, as_frames
from .design import PSA
from .errors import InputError
from .parallel import in_bands, kernel
from .results import Demodulation

# Pixels summed at a time: their two accumulators stay in the first-level cache.
_RUN = 2048


def demodulate(frames: ArrayLike, psa: PSA) -> Demodulation:
    """Phase and modulation from `sum(conj(c_n) I_n) = (b / 2) exp(i phi)` (the paper's Eq. 11).

    The maps are float64 for float64 frames, and float32 for any other.
    """
    stack = as_frames(frames)
    count, rows, columns = stack.shape
    if count != len(psa.coefficients):
        raise InputError(f"The algorithm takes {len(psa.coefficients)} frames, but there are {count}.")
    real = map_type(stack)
    weights = 2 * psa.coefficients.conj()
    # Frames are summed as differences from the first, whose weight becomes the sum of all. The background
    # then cancels before rounding, and weak fringes on a bright field keep their precision.
    weights[0] = weights.sum()
    in_phase, quadrature = weights.real.astype(real), weights.imag.astype(real)
    phase, modulation = np.empty((rows, columns), real), np.empty((rows, columns), real)
    series, flat_phase, flat_modulation = stack.reshape(count, -1), phase.ravel(), modulation.ravel()

    def band(first: int, stop: int) -> None:
        _demodulate(
            series, in_phase, quadrature, first * columns, stop * columns, flat_phase, flat_modulation
        )

    in_bands(band, rows, columns)
    return Demodulation(phase, modulation)


def map_type(frames: Frames) -> type[np.floating[Any]]:
    return np.float64 if frames.dtype == np.float64 else np.float32


@kernel
def _demodulate(
    series: Frames, in_phase: Map, quadrature: Map, first: int, stop: int, phase: Map, modulation: Map
) -> None:
    real = phase.dtype.type
    x, y = np.empty(_RUN, phase.dtype), np.empty(_RUN, phase.dtype)
    for start in range(first, stop, _RUN):
        end = min(start + _RUN, stop)
        size = end - start
        base = series[0, start:end]
        p, q = in_phase[0], quadrature[0]
        for j in range(size):
            x[j] = p * real(base[j])
            y[j] = q * real(base[j])
        for n in range(1, len(in_phase)):
            frame = series[n, start:end]
            p, q = in_phase[n], quadrature[n]
            for j in range(size):
                change = real(frame[j]) - real(base[j])
                x[j] += p * change
                y[j] += q * change
        angle, amplitude = phase[start:end], modulation[start:end]
        for j in range(size):
            amplitude[j] = np.sqrt(x[j] * x[j] + y[j] * y[j])
        if phase.itemsize == 8:
            for j in range(size):
                angle[j] = math.atan2(y[j], x[j])
        else:
            for j in range(size):
                angle[j] = arctan2_single(y[j], x[j])
