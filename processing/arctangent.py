"""An arctangent that vectorises, for use inside kernels. The C library's would be most of their time."""

import math

import numpy as np

from .parallel import kernel

_SINGLE = np.float32
# atan(t) / t as a polynomial in t**2 on [0, 1]. Its error is below the rounding of a float32.
_C0, _C1, _C2, _C3, _C4, _C5, _C6, _C7 = (
    np.polynomial.Chebyshev.interpolate(lambda u: np.arctan(np.sqrt(u)) / np.sqrt(u), 7, domain=[0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(_SINGLE)
)
_PI, _HALF_PI, _TINY = _SINGLE(math.pi), _SINGLE(math.pi / 2), _SINGLE(1e-37)


@kernel
def arctan2_single(y: float, x: float) -> np.float32:
    """The angle of (x, y), to single precision. NaN stays NaN."""
    across, up = abs(_SINGLE(x)), abs(_SINGLE(y))
    steep = up > across
    t = (across if steep else up) / ((up if steep else across) + _TINY)
    u = t * t
    angle = t * (_C0 + u * (_C1 + u * (_C2 + u * (_C3 + u * (_C4 + u * (_C5 + u * (_C6 + u * _C7)))))))
    angle = _HALF_PI - angle if steep else angle
    angle = _PI - angle if x < 0 else angle
    return -angle if y < 0 else angle
