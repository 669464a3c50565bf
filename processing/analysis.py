"""From frames to a phase map, with its uncertainty and its warnings."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import trust
from .arrays import Floats, as_frames, as_mask, as_steps, wrap
from .design import PSA, QUADRATURE_ZEROS, design_psa
from .errors import NoFringesError
from .fit.faults import Group
from .fit.maps import Maps, Thresholds, solve_maps
from .fit.model import GAIN, STEP, TILT_X, TILT_Y, FringeModel
from .fit.noise import Noise
from .fit.normal_equations import solve_pixels
from .fit.ripple import unseen_ripple
from .linear_maps import apply_linear
from .results import Analysis
from .solution import Request, Solution, solve_stack

# A valid pixel's modulation is this many of its standard deviations. Noise alone reaches the upper figure
# once in 60 million pixels; the lower, a phase noise of 0.3 rad, keeps faint fringes in one piece.
_LEAST_SIGNAL_TO_NOISE, _MOST_SIGNAL_TO_NOISE = 3.3, 6.0
# Modulation below this fraction of the aperture's is a ghost or stray light, however clean.
_LEAST_RELATIVE_MODULATION = 0.02
# Fringes that have under these fractions of the aperture's modulation and of its visibility are usually
# stray light around it. Dim edges keep their visibility, and a poor reflector is kept if it is this clean.
_GHOST_MODULATION, _GHOST_VISIBILITY, _GHOST_SIGNAL_TO_NOISE = 0.35, 0.4, 25.0
_CORRECTIONS = {
    Group.HARMONICS: "harmonics",
    Group.FLICKER: "flicker",
    Group.OFFSETS: "offset",
    Group.CONTRAST: "contrast",
    Group.TILT: "tilt",
}


def analyze(
    frames: ArrayLike,
    steps: ArrayLike | None = None,
    nominal: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    *,
    method: str = "auto",
    nominal_sigma: float | None = None,
    saturation: float | None = None,
) -> Analysis:
    """Measure the steps of frames (N, rows, columns), design the algorithm for them, and find the phase.

    Harmonics, flicker, tilt between frames, clipping and a ruined frame are corrected where the frames show
    them. With `zeros`, the phase is instead exactly that of the linear algorithm with those zeros.

    `steps`, in radians, are used as they are. `nominal` steps only guide the estimate, and settle its sign;
    `nominal_sigma` says that they are calibrated to that accuracy. `mask` is True where data may be valid,
    and `saturation` is the level at which the camera clips, if it is not plain from the frames.
    """
    stack = as_frames(frames)
    request = Request(
        stack,
        as_mask(mask, stack.shape[1:]),
        None if steps is None else as_steps(steps, len(stack)),
        None if nominal is None else as_steps(nominal, len(stack), "nominal steps"),
        nominal_sigma,
        saturation,
        method,
    )
    if request.steps is not None:  # refuse impossible steps and zeros before any slow work
        design_psa(request.steps, QUADRATURE_ZEROS if zeros is None else zeros)
    solution = solve_stack(request)
    fit, sample = solution.fit, solution.fit.sample
    used_steps = solution.steps if request.steps is None else request.steps
    model = solution.model.with_values(solution.model.values.copy())
    model.frames[STEP] = used_steps[sample.kept]
    psa = _best_linear(used_steps, sample.kept) if zeros is None else design_psa(used_steps, zeros)

    ripple = 0.0 if request.steps is not None else unseen_ripple(fit)
    chosen = (
        _error_of_choice(solution, model, None if zeros is None else psa)
        if zeros is not None or request.steps is not None
        else 0.0
    )
    errors = solution.systematic
    # A fault too small to detect needs covering only where it could exceed the noise that is stated anyway.
    hidden = max(errors.hidden**2 - errors.shape**2 - fit.pixel_sigma**2, 0)
    systematic = float(np.sqrt(errors.shape**2 + errors.piston**2 + hidden + ripple**2 + chosen**2))
    noise, thresholds = _noise_with_dark(solution), _thresholds(solution, systematic)
    if zeros is None:
        maps = solve_maps(sample, model, noise, thresholds, request.mask)
    else:
        every_sample = thresholds._replace(samples=sample.count)
        maps = apply_linear(
            psa, solve_maps(sample, model, noise, every_sample, request.mask), sample, noise, systematic
        )
    valid = int(np.count_nonzero(maps.mask))
    if not valid:
        raise NoFringesError(
            "No usable fringes: every pixel is clipped or lost in noise. Check the exposure, the contrast "
            "and that the steps are spread over a cycle."
        )
    warnings = trust.step_warnings(request, solution, ripple) + trust.map_warnings(solution, psa, maps, valid)
    warnings += trust.choice_warning(request, solution, chosen)
    dropped = tuple(np.flatnonzero(psa.coefficients == 0).tolist()) if sample.count < len(stack) else ()
    if zeros is not None:
        warnings = [warning for warning in warnings if warning.code != "dropped_frame"]
    orders = 5 if Group.HIGH_HARMONICS in fit.groups else 2
    gains, tilts = np.ones(len(stack)), np.zeros((len(stack), 2))
    gains[sample.kept], tilts[sample.kept] = model.frames[GAIN], model.frames[[TILT_X, TILT_Y]].T
    return Analysis(
        phase=maps.phase,
        modulation=maps.modulation,
        mask=maps.mask,
        sigma=maps.sigma,
        steps=used_steps,
        step_sigma=solution.step_sigma
        if request.steps is None
        else np.abs(wrap(solution.steps + used_steps[0] - used_steps)),
        psa=psa,
        method=solution.method,
        corrections=_corrections(solution, maps, dropped) if zeros is None else (),
        harmonics=model.harmonics[:orders].copy(),
        harmonic_sigma=solution.harmonic_sigma[:orders].copy(),
        gains=gains,
        tilts=tilts,
        dropped=dropped,
        residual=_residual(solution),
        warnings=tuple({warning.code: warning for warning in warnings}.values()),
    )


def _best_linear(steps: Floats, kept: np.typing.NDArray[np.intp]) -> PSA:
    """Harmonics are taken out by the model, so every frame can be spent on gain and none on zeros."""
    coefficients = np.zeros(len(steps), dtype=complex)
    coefficients[kept] = design_psa(steps[kept], QUADRATURE_ZEROS).coefficients
    return PSA(steps, QUADRATURE_ZEROS, coefficients)


def _error_of_choice(solution: Solution, model: FringeModel, psa: PSA | None) -> float:
    """The RMS difference, piston aside, between the phase that was asked for and that of the best model."""
    sample = solution.fit.sample
    best = _sample_phasors(solution, solution.model)
    if psa is None:
        asked = _sample_phasors(solution, model)
    else:
        every = sample.frames.reshape(len(sample.frames), -1)[:, sample.places]
        asked = np.einsum("n,np->p", psa.coefficients.conj(), every)
    turn = (asked * best.conj())[sample.unclipped.all(axis=0)]
    if not len(turn):
        return 0.0
    squares = float(np.mean(np.angle(turn * turn.sum().conj()) ** 2))
    # An algorithm of lower gain differs by its extra noise too, which is stated for each pixel already.
    extra = 0.0 if psa is None else _best_linear(solution.steps, sample.kept).snr_gain / psa.snr_gain - 1
    return float(np.sqrt(max(squares - 1.2 * max(extra, 0) * _mean_pixel_variance(solution), 0)))


def _mean_pixel_variance(solution: Solution) -> float:
    fit = solution.fit
    variance = fit.noise.variance(fit.pixels.background + fit.model.black) * fit.pixels.phase_factor
    return float(np.mean((variance / fit.pixels.modulation**2)[fit.pixels.used == fit.sample.count]))


def _sample_phasors(solution: Solution, model: FringeModel) -> np.typing.NDArray[np.complex128]:
    pixels = solve_pixels(solution.fit.sample, model)
    return pixels.cos + 1j * pixels.sin


def _noise_with_dark(solution: Solution) -> Noise:
    """The aperture's noise, but never below that of the dark, which a line through the bright may miss."""
    fit, sample = solution.fit, solution.fit.sample
    if len(sample.outside) < 64:
        return fit.noise
    dark = replace(sample, places=sample.outside, values=sample.series(sample.outside))
    if sample.count > 3:
        unlimited = replace(dark, limits=(-np.inf, np.inf))
        pixels = solve_pixels(unlimited, fit.model)
        variances, level = (pixels.residuals**2).sum(axis=0) / (sample.count - 3), pixels.background
    else:
        variances, level = dark.values.var(axis=0, ddof=1), dark.values.mean(axis=0)
    darkest = np.sort(variances[level <= np.quantile(level, 0.25)])
    floor = float(darkest[: len(darkest) * 49 // 50 + 1].mean())
    lowest = float(fit.noise.variance(np.quantile(fit.pixels.background + fit.model.black, [0.05]))[0])
    return replace(fit.noise, least=max(fit.noise.least, min(floor, lowest)))


def _thresholds(solution: Solution, systematic: float) -> Thresholds:
    fit = solution.fit
    signal_to_noise = float(np.clip(0.3 / fit.pixel_sigma, _LEAST_SIGNAL_TO_NOISE, _MOST_SIGNAL_TO_NOISE))
    # With harmonics, three samples may fit more than one phase.
    samples = min(4 if Group.HARMONICS in fit.groups else 3, fit.sample.count)
    modulation = float(np.median(fit.pixels.modulation))
    return Thresholds(
        _LEAST_RELATIVE_MODULATION * modulation,
        signal_to_noise,
        samples,
        systematic,
        # The error after a correction is about its square, and this keeps that far below the noise.
        float(np.sqrt(0.05 * max(fit.pixel_sigma, 1e-6 if fit.sample.frames.dtype != np.float64 else 0))),
        _GHOST_MODULATION * modulation,
        _GHOST_VISIBILITY * modulation / max(float(np.median(fit.pixels.background)), modulation),
        _GHOST_SIGNAL_TO_NOISE,
    )


def _corrections(solution: Solution, maps: Maps, dropped: tuple[int, ...]) -> tuple[str, ...]:
    applied = [name for group, name in _CORRECTIONS.items() if group in solution.fit.groups]
    return (*applied, *["clipping"] * bool(maps.solved_clipped), *["dropped_frame"] * bool(dropped))


def _residual(solution: Solution) -> float:
    fit = solution.fit
    degrees = float(np.maximum(fit.pixels.used - 3, 0).sum())
    squares = float(np.sum((fit.pixels.residuals * fit.sample.unclipped)[:, fit.pixels.used > 3] ** 2))
    return float(np.sqrt(squares / degrees)) if degrees else 0.0
