"""Small regressions over the sampled pixels."""

import numpy as np

from ..arrays import Floats
from ..parallel import kernel

# A regressor counts as new if this much of its square is left after removing those before it.
_NOVELTY = 1e-9


@kernel
def inner(left: Floats, right: Floats) -> Floats:
    """`left @ right.T`. BLAS would wake its threads for this, and they then spin beside the camera's."""
    products = np.empty((len(left), len(right)))
    for row in range(len(left)):
        for column in range(len(right)):
            one, other, total = left[row], right[column], 0.0
            for j in range(len(one)):
                total += one[j] * other[j]
            products[row, column] = total
    return products


def least_squares(shapes: Floats, target: Floats) -> Floats:
    gram = inner(shapes, shapes)
    gram[np.diag_indices_from(gram)] *= 1 + 1e-12
    return np.linalg.solve(gram + 1e-300 * np.eye(len(gram)), inner(shapes, target[None])[:, 0])  # type: ignore[return-value]


def explained(regressors: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The sum of squares of `targets` that each regressor adds to those before it, and whether it is new."""
    return _sweep(inner(regressors, regressors), inner(regressors, targets))


@kernel
def _sweep(gram: Floats, moments: Floats) -> tuple[Floats, Floats]:
    size = len(gram)
    lengths, squares, new = np.empty(size), np.zeros(size), np.zeros(size)
    for k in range(size):
        lengths[k] = gram[k, k]
    for k in range(size):
        pivot = gram[k, k]
        if not pivot > _NOVELTY * lengths[k]:
            continue
        new[k] = 1.0
        for target in range(moments.shape[1]):
            squares[k] += moments[k, target] ** 2 / pivot
        for row in range(k + 1, size):
            factor = gram[row, k] / pivot
            for column in range(k + 1, size):
                gram[row, column] -= factor * gram[k, column]
            for target in range(moments.shape[1]):
                moments[row, target] -= factor * moments[k, target]
    return squares, new


def by_chance(degrees: float) -> float:
    """A chi-squared that noise alone exceeds about once in a million (Wilson and Hilferty's approximation)."""
    spread = 2 / (9 * degrees)
    return float(degrees * (1 - spread + 4.75 * spread**0.5) ** 3)
