"""Timing that several benchmarks share."""

import statistics
import time
from collections.abc import Callable, Mapping


def median_times(candidates: Mapping[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Median seconds of each candidate. They take turns, so that a busy moment slows them all alike."""
    times: dict[str, list[float]] = {name: [] for name in candidates}
    for turn in range(rounds + 1):
        for name, candidate in candidates.items():
            # BLAS and OpenCV threads spin for a while after a call, and would slow the next candidate.
            time.sleep(0.15)
            start = time.perf_counter()
            candidate()
            if turn:  # the first round compiles
                times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds) for name, seconds in times.items()}
