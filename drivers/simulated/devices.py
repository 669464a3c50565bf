"""The simulated camera and shifter, which keep the same promises as the real drivers."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ...config.errors import ConfigError
from ..protocols import CameraInfo, DeviceError, ShifterInfo

if TYPE_CHECKING:
    from .bench import SimulatedBench

EXPOSURES = (1e-5, 10.0)


class Cable:
    """A connection that can be pulled. As with USB, a device must be opened again after that."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._plugged = True
        self._pulls = 0

    def unplug(self) -> None:
        self._plugged = False
        self._pulls += 1

    def plug(self) -> None:
        self._plugged = True

    def connect(self) -> int:
        """A token for this connection, which is good until the cable is next pulled."""
        self.check(self._pulls)
        return self._pulls

    def holds(self, connection: int | None) -> bool:
        return self._plugged and connection == self._pulls

    def check(self, connection: int | None) -> None:
        if connection is None:
            raise DeviceError(f"The simulated {self._device} is closed. Open it again.")
        if not self.holds(connection):
            raise DeviceError(f"The simulated {self._device} was unplugged. Plug it in and open it again.")


class SimulatedCamera:
    def __init__(self, bench: "SimulatedBench", exposure: float) -> None:
        self._bench = bench
        self._connection: int | None = bench.camera_cable.connect()
        sensor = bench.settings.sensor
        self.info = CameraInfo("Simulated camera", "SIM-CAMERA", sensor.shape, 2**sensor.bits - 1)
        self.exposure = exposure

    def set_exposure(self, seconds: float) -> float:
        self._bench.camera_cable.check(self._connection)
        self.exposure = min(max(seconds, EXPOSURES[0]), EXPOSURES[1])
        return self.exposure

    def grab(self) -> NDArray[Any]:
        bench = self._bench
        bench.camera_cable.check(self._connection)
        delivered = bench.clock.now() + max(self.exposure, 1 / bench.settings.sensor.rate)
        frame = bench.render(self.exposure)
        bench.clock.sleep(delivered - bench.clock.now())
        return frame

    def close(self) -> None:
        self._connection = None


class SimulatedShifter:
    def __init__(self, bench: "SimulatedBench", limits: tuple[float, float] | None) -> None:
        self._bench = bench
        self._connection: int | None = bench.shifter_cable.connect()
        model = bench.settings.piezo
        low, high = limits or model.range
        allowed = (max(low, model.range[0]), min(high, model.range[1]))
        start = bench.piezo.command
        if not allowed[0] <= start <= allowed[1] or allowed[0] == allowed[1]:
            raise ConfigError(
                f"The simulated piezo rests at {start:g} V in a range of {model.range[0]:g} to "
                f"{model.range[1]:g} V, which shifter.limits ({low:g} to {high:g} V) leave out. Widen the "
                "limits, or set simulation.piezo.start."
            )
        self.info = ShifterInfo("Simulated piezo", model.serial, "V", allowed, start, model.resolution)

    def move(self, command: float) -> None:
        low, high = self.info.limits
        if not low <= command <= high:
            raise ValueError(f"The command {command:g} V is outside the limits, {low:g} to {high:g} V.")
        self._bench.shifter_cable.check(self._connection)
        self._bench.piezo.drive(float(command))

    def set_start(self, command: float) -> None:
        """After a reconnection: go home to where the piezo was first found."""
        if self.info.limits[0] <= command <= self.info.limits[1]:
            self.info = replace(self.info, start=command)

    def close(self) -> None:
        if self._bench.shifter_cable.holds(self._connection):
            self._bench.piezo.drive(self.info.start)
        self._connection = None
