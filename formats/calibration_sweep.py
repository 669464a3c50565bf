"""The raw sweep behind a calibration, in HDF5, from which it can be worked out again."""

from dataclasses import dataclass
from pathlib import Path

import h5py

from ..processing.arrays import Floats, Frames
from ..processing.errors import InputError
from .atomic import PathLike
from .hdf5 import create_hdf5, open_hdf5, read_array, read_texts, write_texts

SWEEP_VERSION = 1
_FORMAT = "nlpsa sweep"


@dataclass(frozen=True, eq=False)
class RawSweep:
    """The camera's counts at the pixels that were used, and the command for each frame.

    `conditioned` says that the piezo had been round the same loop before the first frame.
    """

    frames: Frames
    commands: Floats
    saturation: float | None = None
    conditioned: bool = False


def write_sweep(
    path: PathLike, sweep: RawSweep, phases: Floats, calibration: str, overwrite: bool = False
) -> None:
    with create_hdf5(path, overwrite) as file:
        file.attrs.update(format=_FORMAT, version=SWEEP_VERSION, conditioned=sweep.conditioned)
        if sweep.saturation is not None:
            file.attrs["saturation"] = sweep.saturation
        chunk = (1, *sweep.frames.shape[1:])
        file.create_dataset("frames", data=sweep.frames, chunks=chunk, fletcher32=True)
        file["commands"] = sweep.commands
        file["phases_rad"] = phases
        write_texts(file, "calibration", calibration)


def is_sweep(path: PathLike) -> bool:
    if not Path(path).is_file() or not h5py.is_hdf5(path):
        return False
    with open_hdf5(Path(path), "sweep") as file:
        return str(file.attrs.get("format")) == _FORMAT


def read_sweep(path: PathLike) -> tuple[RawSweep, str]:
    """The sweep, and the text of the calibration that was made from it."""
    with open_hdf5(Path(path), "sweep") as file:
        if (version := int(file.attrs["version"])) > SWEEP_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this nlpsa reads up to version {SWEEP_VERSION}. "
                "Update nlpsa."
            )
        saturation = file.attrs.get("saturation")
        sweep = RawSweep(
            read_array(file, "frames"),
            read_array(file, "commands"),
            None if saturation is None else float(saturation),
            bool(file.attrs["conditioned"]),
        )
        return sweep, read_texts(file, "calibration")[0]
