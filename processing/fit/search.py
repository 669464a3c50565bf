"""From a start to the best model: other starts if it fits badly, and without a frame if one is ruined."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, wrap
from ..estimators import ellipse, unexplained, unpredictable
from ..sampling import LEAST_FRAMES_TO_DROP, Sample
from .faults import NEED_TIE, Group, Prior
from .joint import JointFit
from .model import CONTRAST, GAIN
from .regression import typical
from .selection import Survey, select

Start = tuple[Floats, Prior]
Starts = Callable[[Sample, bool], list[Start]]
"""Gives starting steps for a sample: the likeliest guesses or, if asked for more, every guess."""

# Alternatives are first compared on this many pixels, after this many rounds.
_TRIAL_PIXELS, _TRIAL_ROUNDS = 512, 3
# One model beats another if it leaves less by this factor. More is asked for giving up a frame.
_BETTER, _BETTER_WITHOUT_FRAME = 1.3, 2.5
# A frame is suspect if its residual, or how many pixels it spoils, stands out by this much.
_SUSPECT_VARIANCE, _SUSPECT_FRACTION = 1.8, 0.02
# Or if the other frames predict it this many times worse than they do each other.
_SUSPECT_ALONE = 5
# No flicker or shake leaves a frame with this little of the others' fringes.
_LEAST_SWING = 0.5
# A fit that leaves this fraction of the modulation has not understood the frames at all.
_HOPELESS = 0.1
# One that leaves only this fraction has nothing but rounding to gain.
_EXACT = 1e-5
# Fits whose steps agree this well, in radians, have found the same minimum.
_SAME_STEPS = 0.1
_STEPS_ONLY = frozenset({Group.STEPS})


def search(sample: Sample, starts: Starts, allowed: frozenset[Group], may_drop: bool) -> Survey:
    best = _from_starts(sample, starts, allowed)
    while may_drop and best.fit.sample.count >= LEAST_FRAMES_TO_DROP:
        better = _without_a_frame(best, starts, allowed)
        if better is None:
            break
        best = better
    return best


def _from_starts(sample: Sample, starts: Starts, allowed: frozenset[Group]) -> Survey:
    likeliest = starts(sample, False)
    if len(likeliest) == 1:
        fit = JointFit(sample, *likeliest[0], _STEPS_ONLY).settle()
    else:
        fit = _best_trial(sample, likeliest, _STEPS_ONLY).changed(sample=sample)
    best = select(fit, allowed)
    if not _fits_badly(best.fit):
        return best
    # Harmonics mislead the closed-form start most, above all with less than a fringe.
    fresh = [start for start in starts(sample, True) if not _same(start[0], best.fit.model.steps)]
    if fresh:
        trial = _best_trial(sample, fresh, _STEPS_ONLY | {Group.HARMONICS})
        if not _same(trial.model.steps, best.fit.model.steps):
            other = select(trial.changed(sample=sample), allowed)
            if beats(other.fit, best.fit):
                return other
    return best


def beats(one: JointFit, other: JointFit) -> bool:
    return _leftover(one) * _BETTER < _leftover(other)


def _same(steps: Floats, others: Floats) -> bool:
    return any(np.abs(wrap(steps - sign * others)).max() < _SAME_STEPS for sign in (1, -1))


def _best_trial(sample: Sample, starts: list[Start], groups: frozenset[Group]) -> JointFit:
    few, distinct = sample.first(_TRIAL_PIXELS), list[Start]()
    for start in starts:
        if not any(_same(start[0], other[0]) for other in distinct):
            distinct.append(start)
    return min((JointFit(few, *start, groups).settle(_TRIAL_ROUNDS) for start in distinct), key=_leftover)


def _fits_badly(fit: JointFit) -> bool:
    """Whether the misfit at a typical pixel is as large as the noise."""
    scatters = [fit.scatter] if fit.tie is None or not fit.sample.few else [fit.scatter, fit.tie.scatter]
    each = [max(fit.sample.count - 3, 1), 1]
    return not fit.converged or any(
        scatter.structured * scatter.patterns > scatter.white * fit.sample.size * degrees
        for scatter, degrees in zip(scatters, each, strict=False)
    )


def _errors(fit: JointFit) -> Floats:
    """Residuals in counts, where a clipped sample errs only if the model does not reach the limit."""
    sample, residuals = fit.sample, fit.pixels.residuals
    if sample.unclipped.all():
        return residuals
    high = sample.values >= sample.limits[1]
    return np.where(
        sample.unclipped, residuals, np.where(high, np.maximum(residuals, 0), np.minimum(residuals, 0))
    )


def _leftover(fit: JointFit) -> float:
    """The variance left at the worst few percent of pixels, so that a partly ruined frame shows."""
    squares = (_errors(fit) ** 2).sum(axis=0)
    degrees = fit.sample.count - 3
    if fit.tie is not None and fit.sample.few:
        ratio = fit.model.ratios(fit.sample.polynomials)
        terms = fit.model.solver_terms(fit.sample.limits, np.float64).start
        factors = np.einsum("kn,kn->k", terms, terms)
        slack = fit.pixels.background - ratio * fit.pixels.modulation
        squares, degrees = squares + slack**2 / (factors[0] + ratio**2 * factors[1:].mean()), degrees + 1
    return typical(np.nan_to_num(squares, nan=np.inf), 0.97) / max(degrees, 1)


def _without_a_frame(best: Survey, starts: Starts, allowed: frozenset[Group]) -> Survey | None:
    fit, sample = best.fit, best.fit.sample
    exact = (_EXACT * typical(fit.pixels.modulation)) ** 2
    swings = np.abs(fit.model.frames[GAIN] * fit.model.frames[CONTRAST])
    faint = swings.min() < _LEAST_SWING * np.median(swings)
    suspects = [int(swings.argmin())] if faint else []
    leftover = _leftover(fit)
    worst = _worst_frame(fit) if leftover > exact else None
    hopeless = not fit.converged or leftover > (_HOPELESS * typical(fit.pixels.modulation)) ** 2
    # A ruined frame can bend the model to itself, and then only a fresh start shows it.
    bent = swings.std() > _HOPELESS * swings.mean() or (_fits_badly(fit) and len(fit.groups & NEED_TIE) > 1)
    alone = unpredictable(sample.values[:, : 2 * _TRIAL_PIXELS])
    if (
        leftover > exact
        and (_fits_badly(fit) or fit.groups & NEED_TIE)
        and alone.max() > _SUSPECT_ALONE * np.median(alone)
    ):
        suspects.append(int(alone.argmax()))
    if worst is not None or faint or hopeless or bent:
        flattest = int(sample.values.std(axis=1).argmin())
        suspects += [*([] if worst is None else [worst]), flattest, *_outliers_of_ellipse(sample)]
    suspects = [frame for frame in dict.fromkeys(suspects) if faint or _promising(fit, frame, starts)]
    trials = [
        _from_starts(sample.keeping(np.delete(sample.kept, frame)), starts, allowed) for frame in suspects
    ]
    if not trials:
        return None
    winner = min(trials, key=lambda trial: _leftover(trial.fit))
    if faint and _leftover(trials[0].fit) < _BETTER_WITHOUT_FRAME * min(
        _leftover(fit), _leftover(winner.fit)
    ):
        return trials[0]
    return winner if max(_leftover(winner.fit), exact) * _BETTER_WITHOUT_FRAME < leftover else None


def _promising(fit: JointFit, frame: int, starts: Starts) -> bool:
    """Whether a quick fit of the usual faults, without this frame, already leaves less."""
    few = fit.sample.first(_TRIAL_PIXELS)
    rest = few.keeping(np.delete(few.kept, frame))
    groups = _STEPS_ONLY | {Group.HARMONICS, Group.TILT} | (fit.groups & {Group.FLICKER})
    trial = JointFit(rest, *starts(rest, False)[0], groups).settle(_TRIAL_ROUNDS)
    return beats(trial, fit)


def _worst_frame(fit: JointFit) -> int | None:
    """The frame whose residuals stand out, if one does."""
    steps = fit.model.steps
    basis = np.linalg.qr(np.array([np.ones(len(steps)), np.cos(steps), np.sin(steps)]).T)[0]
    # A frame pulls the fit towards itself, and the more so the more it is needed.
    share = np.maximum(1 - (basis**2).sum(axis=1), 0.02)
    squares = _errors(fit) ** 2 / (
        share[:, None] * fit.noise.variance(fit.pixels.background + fit.model.black)
    )
    wild = squares.max(axis=0) > 25
    spoiled = np.bincount(squares[:, wild].argmax(axis=0), minlength=len(steps)) / fit.sample.size
    if spoiled.max() > _SUSPECT_FRACTION:
        return int(spoiled.argmax())
    variances = np.minimum(squares, 25).mean(axis=1)
    return int(variances.argmax()) if variances.max() > _SUSPECT_VARIANCE * np.median(variances) else None


def _outliers_of_ellipse(sample: Sample) -> list[int]:
    """The two frames without which the rest are closest to pure cosines."""
    left = []
    covariance = sample.covariance
    centring = np.eye(sample.count - 1) - 1 / (sample.count - 1)
    for frame in range(sample.count):
        rest = centring @ np.delete(np.delete(covariance, frame, 0), frame, 1) @ centring
        steps = ellipse(rest)
        left.append(np.inf if steps is None else unexplained(rest, steps))
    return [int(frame) for frame in np.argsort(left)[:2]]
