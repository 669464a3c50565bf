"""Choose the commands that give the wanted steps, and let each scan's measured steps correct them."""

import math
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..drivers.protocols import ShifterInfo
from ..processing.arrays import Floats, read_only
from ..processing.notices import Notice
from ..processing.results import Analysis
from .branch import Branch
from .rig import expressible

# A scan with one of these warnings says nothing sure about the piezo.
BAD_SCAN_CODES = frozenset({"assumed_steps", "dropped_frame", "low_contrast", "no_convergence", "vibration"})
# Steps known less well than this cannot help to hold a target of 0.02 rad.
MOST_STEP_SIGMA_RAD = 0.02
# An RMS error under this is mostly noise, so only half of it is corrected at a time.
SMALL_ERROR_RAD = 0.004
# A piezo's errors are smooth in its command, and a knock's are not. An error whose rough part is over this
# share of its smooth part is believed only when the next scan shows it again.
MOST_ROUGHNESS = 0.2
# With fewer frames than this, only a carrier shows the steps without an assumption.
SELF_CHECKING_FRAMES = 5
# From here on, a calibration would spoil a scan that rested on it alone.
MISFIT_RAD = 0.1


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """One scan. Before frame `n`, move through `route(n)`, waiting `settle` after each move.

    `nominal` are the steps that the `commands` should give, known to `nominal_sigma` if calibrated.
    """

    approach: tuple[float, ...]
    commands: Floats
    nominal: Floats
    nominal_sigma: float | None
    settle: float

    def route(self, index: int) -> tuple[float, ...]:
        """The moves that end at a frame's command. Each frame is reached from below, on the one branch."""
        command, lowest = float(self.commands[index]), float(self.commands.min())
        turning = index == 0 or command < self.commands[index - 1]
        return (
            *(self.approach if index == 0 else ()),
            *([lowest] if turning and command > lowest else []),
            command,
        )


class Steering:
    """Plans scans along `branch`, and bends it to the steps that they find.

    A correction is the curve that a scan measured, not a change to the last commands, so it does not matter
    how many scans were planned before its result came. Any thread may call `plan` and `update`.
    """

    def __init__(
        self,
        branch: Branch,
        targets: ArrayLike,
        info: ShifterInfo,
        settle: float,
        calibrated_to: float | None = None,
    ) -> None:
        self._first = self._branch = branch
        self._targets = np.asarray(targets, dtype=float)
        self._info = info
        self._settle = settle
        self._sigma = calibrated_to
        self._is_learnt = calibrated_to is not None
        self._degree = 1 if self._is_learnt else 3
        self._learnt_at: Floats | None = None
        self._is_cycled = False
        self._previous: Branch | None = None
        self._standing: tuple[Notice, ...] = ()
        self._lock = threading.Lock()

    def plan(self) -> ScanPlan:
        with self._lock:
            branch, is_cycled = self._branch, self._is_cycled
        wanted = self._targets - self._targets.min()
        commands = expressible(branch.command_for(wanted * min(1, branch.reach / wanted.max())), self._info)
        phases = branch.phase_at(commands)
        # Once the piezo has been round the loop, every return to its foot finds the same branch, unless
        # the piezo rests below the foot.
        if is_cycled and self._info.start >= branch.low:
            approach: tuple[float, ...] = ()
        elif self._sigma is None:
            approach = (float(commands.max()),)
        else:
            # The top of the calibration wipes out what came before, and a dry run does the same for creep.
            approach = (float(expressible(branch.high, self._info)), *np.unique(commands).tolist())
        return ScanPlan(
            approach, read_only(commands), read_only(phases - phases[0]), self._sigma, self._settle
        )

    def update(self, plan: ScanPlan, analysis: Analysis) -> tuple[Notice, ...]:
        """Learn from a scan, if it is a good one. Returns the warnings that its measurement should carry."""
        with self._lock:
            self._is_cycled = True
            points = _measured_points(plan, analysis)
            if points is not None:
                self._learn(*points)
            return self._standing

    def check(self, plan: ScanPlan, analysis: Analysis) -> bool:
        """Take on trust a scan of other steps, made only to test the branch. False if it was a bad one."""
        points = _measured_points(plan, analysis)
        if points is not None:
            with self._lock:
                self._adopt(*points)
        return points is not None

    def _learn(self, commands: Floats, phases: Floats) -> None:
        previous, self._previous = self._previous, self._first.bent(commands, phases, self._degree)
        expected = self._branch.phase_at(commands)
        error = phases - expected
        if np.std(error) < SMALL_ERROR_RAD:
            self._adopt(commands, expected + error / 2)
            return
        # At first the whole curve is unknown. Later, what drifts is its scale.
        smooth = _trend(expected, error, 1 if self._is_learnt else 2)
        # Just after a large correction, the commands lie where the branch was only interpolated.
        moved = 0.0
        if self._learnt_at is not None and len(self._learnt_at) == len(commands):
            moved = float(np.std(expected - self._branch.phase_at(self._learnt_at)))
        is_smooth = np.std(error - smooth) <= MOST_ROUGHNESS * max(float(np.std(smooth)), moved)
        is_repeated = (
            previous is not None and np.std(phases - previous.phase_at(commands)) <= np.std(error) / 2
        )
        if is_smooth or is_repeated:
            self._adopt(commands, phases)

    def _adopt(self, commands: Floats, phases: Floats) -> None:
        self._branch, self._is_learnt = self._first.bent(commands, phases, self._degree), True
        self._learnt_at, notices = commands, []
        calibrated = self._first.phase_at(commands)
        misfit = float(np.ptp(_trend(calibrated, phases - calibrated, 2)))
        if self._sigma is not None and misfit > max(MISFIT_RAD, 5 * self._sigma):
            change = 100 * (np.ptp(phases) / np.ptp(calibrated) - 1)
            notices.append(
                Notice(
                    "stale_calibration",
                    f"The calibration no longer fits: the measured steps are up to {misfit:.2f} rad from it, "
                    f"and the sensitivity has changed by {change:+.1f} %. Run `nlpsa calibrate` again.",
                )
            )
        if self._branch.reach < np.ptp(self._targets) - MISFIT_RAD:
            notices.append(
                Notice(
                    "short_travel",
                    f"Commands up to {self._branch.high:g} {self._info.unit} give only "
                    f"{self._branch.reach / math.tau:.2f} fringes, so the steps are short and the map is "
                    "noisier. Widen shifter.limits, correct shifter.sensitivity or calibrate again.",
                )
            )
        self._standing = tuple(notices)


def _measured_points(plan: ScanPlan, analysis: Analysis) -> tuple[Floats, Floats] | None:
    """The distinct commands of a good scan in rising order, and their phases. None for a bad scan."""
    if (
        analysis.dropped
        or (len(analysis.steps) < SELF_CHECKING_FRAMES and "fourier" not in analysis.method)
        or any(notice.code in BAD_SCAN_CODES for notice in analysis.warnings)
        or not np.all(analysis.step_sigma <= MOST_STEP_SIGMA_RAD)
    ):
        return None
    commands, index = np.unique(plan.commands, return_inverse=True)
    phases: Floats = np.bincount(index, analysis.steps) / np.bincount(index)
    if len(commands) < 2 or not np.all(np.diff(phases) > 0):
        return None
    return commands, phases - phases[0]


def _trend(x: Floats, y: Floats, degree: int) -> Floats:
    trend: Floats = np.polynomial.Polynomial.fit(x, y, min(degree, len(x) - 1))(x)
    return trend
