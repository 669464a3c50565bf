"""A thread whose error is not lost."""

import threading
from collections.abc import Callable

# A thread that takes longer to stop is compiling, and has nothing to lose.
_JOIN_SECONDS = 0.2


class Worker(threading.Thread):
    def __init__(self, name: str, work: Callable[[], None]) -> None:
        super().__init__(name=f"nlpsa-{name}", daemon=True)
        self._work = work
        self._error: BaseException | None = None
        self.start()

    def run(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self._error = error

    def finish(self) -> None:
        """Give it a moment to end, and raise whatever ended it."""
        self.join(_JOIN_SECONDS)
        if self._error is not None:
            raise self._error
