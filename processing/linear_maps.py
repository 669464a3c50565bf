"""Maps from exactly the linear algorithm that was asked for."""

import numpy as np

from .demodulation import demodulate
from .design import PSA, QUADRATURE_ZEROS, design_psa
from .fit.maps import Maps
from .fit.noise import Noise
from .sampling import Sample


def apply_linear(psa: PSA, best: Maps, sample: Sample, noise: Noise, systematic: float) -> Maps:
    """Overwrite the `best` maps with those of `psa`, keeping their mask and scaling their uncertainty."""
    least_squares = design_psa(psa.steps[sample.kept], QUADRATURE_ZEROS)
    noisier = least_squares.snr_gain / psa.snr_gain
    # Band by band, so that a large stack needs no second set of maps.
    rows = max(1, (1 << 20) // best.mask.shape[1])
    for first in range(0, len(best.mask), rows):
        band = slice(first, first + rows)
        linear = demodulate(sample.frames[:, band], psa)
        best.phase[band] = np.where(best.mask[band], linear.phase, np.nan)
        best.modulation[band] = np.where(best.mask[band], linear.modulation, np.nan)
        random = np.maximum(best.sigma[band] ** 2 - systematic**2, 0)
        best.sigma[band] = np.sqrt(noisier * random + systematic**2)
    return best
