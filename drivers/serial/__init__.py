"""Piezo controllers on a serial port, or on anything else that pyserial can open."""

from ...config.section import ShifterSection
from ...config.shifters import AptSettings, GcsSettings, JenaSettings, MdtSettings, TextSettings
from ..protocols import PhaseShifter
from .apt import AptShifter
from .gcs import GcsShifter
from .jena import JenaShifter
from .mdt import MdtShifter
from .text import TextShifter

__all__: list[str] = []


def open_shifter(settings: ShifterSection) -> PhaseShifter:
    """Connect to the controller that the settings describe. Nothing moves."""
    match settings:
        case MdtSettings():
            return MdtShifter(settings)
        case AptSettings():
            return AptShifter(settings)
        case GcsSettings():
            return GcsShifter(settings)
        case JenaSettings():
            return JenaShifter(settings)
        case TextSettings():
            return TextShifter(settings)
    raise TypeError(f"{type(settings).__name__} does not describe a serial controller.")
