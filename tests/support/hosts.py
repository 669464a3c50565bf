"""What the tests inside other programs share."""

import importlib.util
import os

import numpy as np
import pytest

SMALL_BENCH = {"simulation": {"sensor": {"shape": [60, 80]}}, "surface": {"pixel_size": "0.1 mm"}}


def require(*modules):
    """Skip where an optional host is not installed, except in CI. Imports nothing."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{module} is not installed")


def height_error(height_nm, simulation):
    """RMS difference from the simulated mirror in nanometres, but for piston and tilt."""
    difference = height_nm - 1e9 * simulation.height
    valid = np.isfinite(difference)
    assert valid.sum() > 0.9 * simulation.aperture.sum()
    plane = np.column_stack([np.ones(valid.sum()), *np.nonzero(valid)])
    return np.std(difference[valid] - plane @ np.linalg.lstsq(plane, difference[valid])[0])


def phase_error(phase, simulation, frames=7):
    """RMS difference from the true phase of the latest scan, in radians."""
    difference = np.angle(np.exp(1j * (phase - simulation.true_phase(frames))))
    return np.sqrt(np.nanmean(difference**2))
