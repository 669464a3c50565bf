"""The error that moving air leaves in the form of one scan, judged from how its frames disagree.

Pixel noise averages out of a Zernike term, but air moves whole patches together. The map holds the mean of
what the air added to each frame's phase, and the fit's residual holds each frame's departure from that mean.
"""

from typing import TYPE_CHECKING

import numpy as np

from .aperture import Circle
from .arrays import Floats, Mask
from .estimators import cosine_basis
from .fit.regression import by_chance, inner
from .results import Unrest
from .sampling import SAMPLE_PIXELS
from .surface import FORM_TERMS
from .zernike import basis

if TYPE_CHECKING:
    from .fit.joint import JointFit

# With fewer sampled pixels for each term, the terms would follow single pixels.
_PIXELS_PER_TERM = 4
# A shape with less than this share of its power on the sampled pixels is damped. They cannot vouch for it,
# and it would grow without bound in the dim parts of the aperture.
_LEAST_SEEN = 0.02


def measure_unrest(fit: "JointFit") -> Unrest | None:
    """None for three frames, which leave no residual."""
    count, pixels, first = fit.sample.count, fit.pixels, slice(SAMPLE_PIXELS)
    if count <= 3:
        return None
    steps = fit.model.steps
    cos, sin = np.cos(steps)[:, None], np.sin(steps)[:, None]
    modulation = pixels.modulation[first]
    # Where samples clip, the residual hides another share of the disturbance than is allowed for below.
    weights = fit.weights[first] * (pixels.used[first] == count)
    slopes = modulation * (pixels.sin[first] * cos + pixels.cos[first] * sin)
    # Each pixel's own three unknowns absorb a part of a disturbance. This is what stays, over all phases.
    own = cosine_basis(steps)
    stays = (np.eye(count) - own @ own.T) * np.cos(steps - steps[:, None])
    pulls = weights * slopes * pixels.residuals[:, first] / np.sqrt(count * np.sum(stays**2))
    return Unrest(fit.sample.places[first], weights * modulation**2 / 2, pulls)


def form_errors(unrest: Unrest, valid: Mask, pupil: Circle) -> Floats:
    """Independent parts of the error, in radians on `FORM_TERMS`, a row each, unless it is only noise."""
    nothing = np.empty((0, len(FORM_TERMS)))
    inside = valid.ravel()[unrest.places] & (unrest.weights > 0)
    if np.count_nonzero(inside) < _PIXELS_PER_TERM * len(FORM_TERMS):
        return nothing
    total = unrest.weights[inside].sum()
    weights, pulls = unrest.weights[inside] / total, unrest.pulls[:, inside] / total
    modes = basis(FORM_TERMS, *pupil.unit(*np.divmod(unrest.places[inside], valid.shape[1])), unit_rms=True)
    seen, shapes = np.linalg.eigh(inner(modes * weights, modes))
    # In these combinations of the terms, noise is uncorrelated and has the same size in each.
    whitening = shapes / np.sqrt(np.abs(seen) + _LEAST_SEEN)
    modes = np.einsum("kj,kp->jp", whitening, modes, order="C")
    moments = inner(np.ascontiguousarray(pulls), modes)
    power, noise = np.sum(moments**2), np.sum((modes**2).sum(axis=0) * (pulls**2).sum(axis=0))
    degrees = np.sum(seen / (np.abs(seen) + _LEAST_SEEN)) * (len(pulls) - 3)
    if not power * degrees > noise * by_chance(degrees):
        return nothing
    _, sizes, directions = np.linalg.svd(moments, full_matrices=False)
    parts: Floats = np.sqrt(1 - noise / power) * (sizes[:, None] * directions) @ whitening.T
    return parts
