"""Setting a camera up for measuring: linear, fixed in brightness, monochrome, and triggered if it can be."""

import logging
import math
from dataclasses import dataclass

from ...config.cameras import PIXEL_FORMATS, GenICamSettings, Region
from ...config.errors import ConfigError
from ..protocols import DeviceError
from .nodes import Nodes

log = logging.getLogger("nlpsa")

# Exposure is counted in whole line times of the sensor, which are up to about this long.
LINE_TIME_US = 50.0
# The coarsest steps of analogue gain.
GAIN_STEP_DB = 0.5
_AUTOMATICS = ("ExposureAuto", "GainAuto", "BlackLevelAuto")
_CURVES = ("GammaEnable", "GammaEnabled", "LUTEnable")
_FRAME_TRIGGERS = ("FrameStart", "ExposureStart")


@dataclass(frozen=True)
class Setup:
    """The state that the camera was put in."""

    pixel_format: str
    shape: tuple[int, int]
    triggered: bool
    exposure_node: str | None


def configure(nodes: Nodes, settings: GenICamSettings) -> Setup:
    """Apply the settings. Each comes after those that can lock it or move its limits."""
    _halt(nodes)
    nodes.set_if_present("ExposureMode", "Timed")
    for name in _AUTOMATICS:
        nodes.set_if_present(name, "Off")
    exposure_node = nodes.first("ExposureTime", "ExposureTimeAbs")
    # Binning or a new format can change these unasked, so they are brought back after all of those.
    for name in filter(None, (exposure_node, "OffsetX", "OffsetY", "Width", "Height")):
        nodes.remember(name)
    _make_linear(nodes)
    pixel_format = _choose_format(nodes, settings.pixel_format)
    nodes.set_if_present("AcquisitionMode", "Continuous")
    triggered = _choose_trigger(nodes, settings.trigger)
    for group in settings.nodes:
        for name, text in group.items():
            nodes.set_from_text(name, text, f"camera.nodes.{name}")
    # One of those may have changed it unasked.
    nodes.set("PixelFormat", pixel_format)
    if settings.region is not None:
        _set_region(nodes, settings.region)
    if settings.gain is not None:
        _set_gain(nodes, settings.gain)
    if settings.exposure is not None:
        _set_configured_exposure(nodes, exposure_node, settings.exposure)
    return Setup(pixel_format, (nodes.get("Height"), nodes.get("Width")), triggered, exposure_node)


def _halt(nodes: Nodes) -> None:
    """A program that crashed leaves the camera running, with its format locked."""
    if nodes.writable("TLParamsLocked") and nodes.get("TLParamsLocked"):
        if nodes.writable("AcquisitionStop"):
            nodes.execute("AcquisitionStop")
        nodes.write("TLParamsLocked", 0)


def _make_linear(nodes: Nodes) -> None:
    for name in _CURVES:
        nodes.set_if_present(name, False)
    if nodes.first("GammaEnable", "GammaEnabled") is None and nodes.writable("Gamma"):
        nodes.set("Gamma", 1.0)


def _choose_format(nodes: Nodes, wanted: str | None) -> str:
    offered = nodes.choices("PixelFormat")
    usable = [name for name in PIXEL_FORMATS if name in offered]
    if not usable:
        raise DeviceError(
            f"{nodes.camera} offers no monochrome format of 8 to 16 bits, only: {', '.join(offered)}. "
            "Use a monochrome camera."
        )
    if wanted is not None and wanted not in usable:
        raise ConfigError(
            f"camera.pixel_format: {nodes.camera} has no {wanted}. Choose from: {', '.join(usable)}."
        )
    return str(nodes.set("PixelFormat", wanted or usable[0]))


def _choose_trigger(nodes: Nodes, wanted: str) -> bool:
    """Switch on the software trigger of single frames, where there is one. Returns whether it is on."""
    selectors = nodes.choices("TriggerSelector")
    # Any trigger that another program left on would hold back every frame.
    for selector in selectors:
        nodes.set("TriggerSelector", selector)
        nodes.set_if_present("TriggerMode", "Off")
    if not selectors:
        nodes.set_if_present("TriggerMode", "Off")
    if wanted == "off":
        return False
    per_frame = next((name for name in _FRAME_TRIGGERS if name in selectors), None)
    if per_frame is not None:
        nodes.set("TriggerSelector", per_frame)
    if (per_frame or not selectors) and _arm_software_trigger(nodes):
        return True
    if wanted == "software":
        raise ConfigError(f"camera.trigger: {nodes.camera} has no software trigger. Use 'auto' or 'off'.")
    log.info("%s has no software trigger, so it is restarted for each frame, which is slower.", nodes.camera)
    return False


def _arm_software_trigger(nodes: Nodes) -> bool:
    # Some cameras offer the command only while they acquire, and the source only while the mode is on.
    if "On" not in nodes.choices("TriggerMode") or not nodes.implements("TriggerSoftware"):
        return False
    if not nodes.writable("TriggerSource"):
        nodes.set("TriggerMode", "On")
    if "Software" not in nodes.choices("TriggerSource"):
        nodes.set("TriggerMode", "Off")
        return False
    nodes.set("TriggerSource", "Software")
    nodes.set("TriggerMode", "On")
    # A camera with a limited rate ignores a trigger that comes too soon.
    if nodes.writable("AcquisitionFrameRateEnable"):
        nodes.set("AcquisitionFrameRateEnable", False)
    return True


def _set_region(nodes: Nodes, region: Region) -> None:
    for size_node, size, size_key, offset_node, offset, offset_key in (
        ("Width", region.width, "width", "OffsetX", region.x, "x"),
        ("Height", region.height, "height", "OffsetY", region.y, "y"),
    ):
        movable = nodes.writable(offset_node)
        if movable:
            # The greatest size depends on the offset.
            nodes.set(offset_node, int(nodes.limits(offset_node)[0]))
        nodes.check_number(size_node, size, f"camera.region.{size_key}")
        nodes.set(size_node, size)
        # Some cameras lock the offset while the region fills the sensor.
        if nodes.writable(offset_node):
            if offset is None:
                least, most, step = nodes.limits(offset_node)
                offset = int(least + (most - least) // (2 * (step or 1)) * (step or 1))
            nodes.check_number(offset_node, offset, f"camera.region.{offset_key}")
            nodes.set(offset_node, offset)
        elif offset:
            raise ConfigError(
                f"camera.region.{offset_key}: {nodes.camera} cannot move this region. Remove the key."
            )


def _set_gain(nodes: Nodes, gain: float) -> None:
    if "All" in nodes.choices("GainSelector"):
        nodes.set("GainSelector", "All")
    name = nodes.first("Gain", "GainAbs", "GainRaw")
    if name is None:
        raise ConfigError(f"camera.gain: {nodes.camera} has no gain to set. Remove the key.")
    nodes.check_number(name, gain, "camera.gain")
    nodes.set(name, gain, slack=GAIN_STEP_DB)


def _set_configured_exposure(nodes: Nodes, name: str | None, seconds: float) -> None:
    if name is None:
        raise ConfigError(f"camera.exposure: {nodes.camera} has no exposure time to set. Remove the key.")
    least, most, _ = nodes.limits(name)
    if not least <= round(1e6 * seconds, 6) <= most:
        raise ConfigError(
            f"camera.exposure: {nodes.camera} exposes for {least / 1e3:g} ms to {most / 1e3:g} ms, "
            f"not {1e3 * seconds:g} ms."
        )
    taken = set_exposure(nodes, name, seconds)
    if not math.isclose(taken, seconds, rel_tol=0.01):
        log.info("%s rounded the exposure to %g ms.", nodes.camera, 1e3 * taken)


def set_exposure(nodes: Nodes, name: str, seconds: float) -> float:
    """Set the nearest exposure that the camera allows, and return what it reports."""
    least, most, step = nodes.limits(name)
    wanted = min(max(round(1e6 * seconds, 6), least), most)
    if step:
        wanted = least + step * min(round((wanted - least) / step), (most - least) // step)
    return float(nodes.set(name, wanted, slack=LINE_TIME_US, remember=False)) / 1e6
