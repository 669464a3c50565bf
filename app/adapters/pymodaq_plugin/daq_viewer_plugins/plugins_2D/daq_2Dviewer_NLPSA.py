"""The interferometer as a PyMoDAQ viewer of phase, height and modulation.

PyMoDAQ imports every plug-in as it starts, so the rest of nlpsa waits until this one is initialised.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pymodaq.control_modules.thread_commands import ThreadStatus
from pymodaq.control_modules.viewer_utility_classes import DAQ_Viewer_base, comon_parameters, main
from pymodaq.utils.data import DataFromPlugins
from pymodaq_data.data import Axis, DataToExport
from pymodaq_utils.utils import ThreadCommand

if TYPE_CHECKING:
    from ......acquisition import Interferometer
    from ....maps import Reading

# Importing OpenCV, which reads some image files for us, points these at its own copy of Qt.
_QT_VARIABLES = ("QT_QPA_PLATFORM_PLUGIN_PATH", "QT_QPA_FONTDIR", "LD_LIBRARY_PATH")


@contextmanager
def _qt_left_alone() -> Iterator[None]:
    before = {name: os.environ.get(name) for name in _QT_VARIABLES}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            elif os.environ.get(name) != value:
                os.environ[name] = value


class DAQ_2DViewer_NLPSA(DAQ_Viewer_base):  # type: ignore[misc]
    """Measures the bench that a bench file describes, or the simulated one if none is given."""

    # PyMoDAQ's own averaging would take the mean of wrapped phases.
    hardware_averaging = True
    params: ClassVar[list[dict[str, Any]]] = [
        *comon_parameters,
        {
            "title": "Bench file:",
            "name": "bench_file",
            "type": "browsepath",
            "filetype": True,
            "value": "",
            "tip": "Read on initialising. Empty for the simulated bench.",
        },
        {"title": "Camera:", "name": "camera", "type": "str", "value": "", "readonly": True},
        {"title": "Warnings:", "name": "warnings", "type": "text", "value": "", "readonly": True},
    ]

    controller: "Interferometer | None"

    def ini_attributes(self) -> None:
        self.controller = None
        self._codes = ""

    def ini_detector(self, controller: "Interferometer | None" = None) -> tuple[str, bool]:
        from ......acquisition import Interferometer
        from ......config.errors import ConfigError
        from ......drivers.protocols import DeviceError
        from ......processing.errors import InputError, NoFringesError

        self.close()
        if self.is_master:
            try:
                with _qt_left_alone():
                    controller = Interferometer.from_config(
                        str(self.settings["bench_file"] or "").strip() or None
                    )
            except (ConfigError, DeviceError, InputError, NoFringesError) as error:
                return self._explain(str(error)), False
        elif controller is None:
            return self._explain("This viewer is a slave with no master. Set its status to Master."), False
        self.controller = controller
        name = controller.devices.camera.info.name
        self.settings.child("camera").setValue(name)
        return f"nlpsa: {name}", True

    def commit_settings(self, param: Any) -> None:
        if param.name() == "bench_file" and self.controller is not None:
            self._say("The new bench file takes effect when the detector is next initialised.")

    def grab_data(self, Naverage: int = 1, **kwargs: Any) -> None:
        """Emits whatever happens, since PyMoDAQ waits for ever for a detector that raises."""
        from ......processing.errors import NoFringesError
        from ......processing.notices import Notice
        from ....maps import blank_reading, take_reading

        if (bench := self.controller) is None:
            self._say("nlpsa is not initialised.")
            self.emit_status(ThreadCommand(ThreadStatus.STOP))
            return
        shape = bench.devices.camera.info.shape
        try:
            with _qt_left_alone():
                reading = take_reading(bench, Naverage)
        except NoFringesError as error:
            reading = blank_reading(shape, Notice("no_fringes", str(error)))
        except Exception as error:
            reading = blank_reading(shape, Notice("measurement_failed", str(error) or repr(error)))
            self.emit_status(ThreadCommand(ThreadStatus.STOP))
        self._show_warnings(reading)
        self.dte_signal.emit(_export(reading, shape, bench.config.surface.pixel_size))

    def stop(self) -> str:
        """A grab is over before PyMoDAQ can ask for it to stop."""
        return ""

    def close(self) -> None:
        bench, self.controller = self.controller, None
        if bench is not None and self.is_master:
            bench.close()

    def _show_warnings(self, reading: "Reading") -> None:
        text = "\n".join(notice.message for notice in reading.warnings)
        self.settings.child("warnings").setValue(text)
        if text and reading.codes != self._codes:
            self._say(text)
        self._codes = reading.codes

    def _explain(self, why: str) -> str:
        self.settings.child("warnings").setValue(why)
        self._say(why)
        return why

    def _say(self, text: str) -> None:
        self.emit_status(ThreadCommand(ThreadStatus.UPDATE_STATUS, text))


def _export(reading: "Reading", shape: tuple[int, int], pixel_size: float | None) -> Any:
    from ....maps import MAP_UNITS

    unit, scale = ("m", pixel_size) if pixel_size else ("", 1.0)
    data = [
        DataFromPlugins(
            name=name,
            data=[values],
            dim="Data2D",
            labels=[name],
            units=MAP_UNITS[name],
            axes=[Axis("yx"[n], units=unit, data=scale * np.arange(shape[n]), index=n) for n in (0, 1)],
            warnings=reading.codes,
        )
        for name, values in reading.maps.items()
    ]
    figures = [np.array([value]) for value in reading.figures.values()]
    data.append(DataFromPlugins(name="figures", data=figures, labels=list(reading.figures), units="nm"))
    # A scan keeps the attributes of its first point only, so each point's doubt is also data.
    count = [np.array([float(len(reading.warnings))])]
    data.append(DataFromPlugins(name="warnings", data=count, labels=["warnings"], do_plot=False))
    return DataToExport("nlpsa", data=data)


if __name__ == "__main__":
    main(__file__, init=False)
