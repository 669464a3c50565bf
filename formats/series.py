"""A time series of scans: a folder with one ordinary recording for each.

A single growing HDF5 file can lose everything in it when its writer is killed or the disk fills. Here a scan
gets its name only once it is whole and on disk, and no file is ever opened for writing again.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import overload

from ..processing.errors import InputError
from .atomic import PathLike, atomic_path
from .recording import Recording, read_recording, write_recording

FORMAT = "nlpsa series"
FORMAT_VERSION = 1
MARKER = "nlpsa-series.json"
_MOST_MARKER_BYTES = 1 << 16
_SCAN_NAME = re.compile(r"scan-([0-9]+)\.h5")


class Series(Sequence[Recording]):
    """The scans of a series in the order taken, each read when it is asked for. `paths` are their files."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = tuple(paths)

    def __len__(self) -> int:
        return len(self.paths)

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> "Series": ...
    def __getitem__(self, index: int | slice) -> "Recording | Series":
        return Series(self.paths[index]) if isinstance(index, slice) else read_recording(self.paths[index])


def is_series(path: PathLike) -> bool:
    """Whether this is a folder that calls itself a series, of whatever version."""
    try:
        return (Path(path) / MARKER).is_file()
    except OSError:
        return False


def read_series(path: PathLike) -> Series:
    """The scans that `nlpsa live --record` has stored so far. Any that were deleted are simply absent."""
    folder = Path(path)
    _check_marker(folder)
    numbered = [
        (int(name[1]), file) for file in folder.iterdir() if (name := _SCAN_NAME.fullmatch(file.name))
    ]
    if not numbered:
        raise InputError(f"The series {folder} holds no scans: recording ended before the first was saved.")
    return Series([file for _, file in sorted(numbered)])


class SeriesWriter:
    """Starts a series in a new or empty folder. It holds no open file, so a crash has nothing to spoil."""

    def __init__(self, path: PathLike) -> None:
        self.folder = Path(path)
        self.count = 0
        self._made_folder = _prepare(self.folder)
        with atomic_path(self.folder / MARKER) as draft:
            draft.write_text(json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION}) + "\n", "utf-8")

    def append(self, recording: Recording) -> Path:
        """Save one more scan. When this returns, it is on disk."""
        path = self.folder / f"scan-{self.count + 1:06d}.h5"
        write_recording(path, recording)
        self.count += 1
        return path

    def discard_if_empty(self) -> None:
        """Leave no trace of a series without scans, so that its name can be used again."""
        with suppress(OSError):
            if self.count == 0 and [file.name for file in self.folder.iterdir()] == [MARKER]:
                (self.folder / MARKER).unlink()
                if self._made_folder:
                    self.folder.rmdir()


def _prepare(folder: Path) -> bool:
    """Make sure of an empty folder, and tell whether it had to be made."""
    try:
        if not folder.exists():
            folder.mkdir(parents=True)
            return True
        if not folder.is_dir():
            raise InputError(f"{folder} is a file, and a series is a folder of scans. Choose another name.")
        if any(not file.name.startswith(".") for file in folder.iterdir()):
            holds = "already holds a series" if is_series(folder) else "is not empty"
            raise InputError(f"{folder} {holds}. Record into a new folder.")
    except OSError as error:
        raise InputError(f"Cannot record into {folder}: {error.strerror}. Choose another folder.") from error
    return False


def _check_marker(folder: Path) -> None:
    if not is_series(folder):
        raise InputError(f"{folder} is not a series. Give the folder that 'nlpsa live --record' wrote.")
    try:
        with (folder / MARKER).open("rb") as file:
            marker = json.loads(file.read(_MOST_MARKER_BYTES))
        version = marker["format_version"] if marker["format"] == FORMAT else None
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        version = None
    if not isinstance(version, int):
        raise InputError(
            f"{folder / MARKER} is damaged. The scans beside it are ordinary recordings: open those directly."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} is a series of format version {version}, and this nlpsa reads up to version "
            f"{FORMAT_VERSION}. Update nlpsa."
        )
