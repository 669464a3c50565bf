"""The interferometer as a Bluesky detector. Bluesky's protocols are structural, so none of it is imported."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ...acquisition import Interferometer
from ...processing.errors import InputError
from .maps import FIGURE_UNITS, MAP_UNITS, take_reading

__all__ = ["PhaseDetector"]


class _Status:
    """Bluesky's view of a measurement under way."""

    def __init__(self, future: Future[None]) -> None:
        self._future = future

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def success(self) -> bool:
        return self.done and self._future.exception() is None

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        return self._future.exception(timeout)

    def add_callback(self, callback: Callable[["_Status"], None]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def __repr__(self) -> str:
        return f"<measurement: {(self.exception() or 'done') if self.done else 'under way'}>"


class PhaseDetector:
    """Each trigger measures `bench`, with the mean of `average` scans as its surface.

    The readings are `<name>_phase`, `_height`, `_modulation`, `_rms`, `_pv` and `_warnings`. With
    `maps=False` the three maps are left out. The bench stays the caller's to close.
    """

    parent = None

    def __init__(
        self, bench: Interferometer, *, name: str = "nlpsa", average: int = 1, maps: bool = True
    ) -> None:
        if average < 1:
            raise InputError(f"An average needs at least 1 scan, not {average}.")
        self.name = name
        self._bench, self._average, self._maps = bench, average, maps
        self._worker: threading.Thread | None = None
        self._latest: Future[None] | None = None
        self._readings: dict[str, dict[str, Any]] = {}

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [f"{self.name}_{figure}" for figure in FIGURE_UNITS]}

    def trigger(self) -> _Status:
        """Start a measurement, and return at once."""
        future: Future[None] = Future()
        self._latest = future
        self._worker = threading.Thread(target=self._measure, args=(future, self._worker), name=self.name)
        self._worker.start()
        return _Status(future)

    def _measure(self, future: Future[None], before: threading.Thread | None) -> None:
        # A plan that is resumed triggers again, perhaps while its last scan still moves the piezo.
        if before is not None:
            before.join()
        try:
            reading = take_reading(self._bench, self._average)
        except BaseException as error:
            future.set_exception(error)
            return
        values = {**(reading.maps if self._maps else {}), **reading.figures, "warnings": reading.codes}
        self._readings = self._stamped(values)
        future.set_result(None)

    def read(self) -> dict[str, dict[str, Any]]:
        """The result of the latest trigger, and never that of an earlier one."""
        if self._latest is None or not _Status(self._latest).success:
            raise RuntimeError(f"{self.name} has no finished measurement to read. Trigger it, and wait.")
        return dict(self._readings)

    def describe(self) -> dict[str, dict[str, Any]]:
        shape = list(self._bench.devices.camera.info.shape)
        keys: dict[str, dict[str, Any]] = {
            name: {"dtype": "array", "dtype_numpy": "<f4", "shape": shape, "units": unit}
            for name, unit in MAP_UNITS.items()
            if self._maps
        }
        for name, unit in FIGURE_UNITS.items():
            keys[name] = {"dtype": "number", "shape": [], "units": unit, "precision": 2}
        return self._sourced(keys | {"warnings": {"dtype": "string", "shape": []}})

    def read_configuration(self) -> dict[str, dict[str, Any]]:
        return self._stamped({"bench": self._bench.config.to_yaml(), "average": self._average})

    def describe_configuration(self) -> dict[str, dict[str, Any]]:
        return self._sourced(
            {"bench": {"dtype": "string", "shape": []}, "average": {"dtype": "integer", "shape": []}}
        )

    def stage(self) -> list[object]:
        return [self]

    def unstage(self) -> list[object]:
        """Let a scan finish, so that an aborted plan leaves a bench that is safe to use or close."""
        if self._worker is not None:
            self._worker.join()
        return [self]

    def _stamped(self, values: dict[str, Any]) -> dict[str, dict[str, Any]]:
        now = time.time()
        return {f"{self.name}_{key}": {"value": value, "timestamp": now} for key, value in values.items()}

    def _sourced(self, keys: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        source = f"nlpsa:{self._bench.devices.camera.info.name}"
        return {f"{self.name}_{key}": {"source": source, **facts} for key, facts in keys.items()}
