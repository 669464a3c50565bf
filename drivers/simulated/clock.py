"""Time that passes only when somebody waits."""

import threading


class VirtualClock:
    """Waiting costs nothing, and a seeded run repeats exactly however busy the machine is."""

    def __init__(self) -> None:
        self._now = 0.0
        self._lock = threading.Lock()

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        with self._lock:
            self._now += max(seconds, 0.0)
