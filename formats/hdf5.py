"""Writing HDF5 safely, and reading only what is really in a file that may be damaged or foreign."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..processing.errors import InputError
from .atomic import PathLike, atomic_path

# No filter packs data more tightly than this, so a dataset that claims more is damaged.
MOST_COMPRESSION = 2000


@contextmanager
def create_hdf5(path: PathLike, overwrite: bool = False) -> Iterator[Any]:
    """An empty file to fill, which appears at `path` whole or not at all.

    It is put together in memory, because the HDF5 library crashes the process when a disk fills under it.
    """
    with atomic_path(path, overwrite) as draft:
        image = BytesIO()
        # Version 1.10 is the first with checksums on its chunk index, where damage would blank a frame.
        with h5py.File(image, "w", libver=("v110", "v110")) as file:
            yield file
        draft.write_bytes(image.getbuffer())


@contextmanager
def open_hdf5(path: Path, kind: str) -> Iterator[Any]:
    """Open for reading. Whatever goes wrong inside the block is reported as a damaged `kind` of file."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except BlockingIOError as error:
        raise InputError(f"{path} is being written by another program. Close it there first.") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        # The library's own message has the cause in brackets, and offsets after a colon.
        cause = str(error).partition(" (")[2].partition(":")[0].rstrip(")'\"") or error
        raise InputError(
            f"{path} is not a whole {kind}: it is truncated or damaged ({cause}). Copy it again."
        ) from error


def member(group: Any, name: str) -> Any:
    """A group or dataset that lies in this file. Links to other files are not followed."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it has no {name}")
    item = group[name]
    if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        raise ValueError(f"its {name} points to another file")
    return item


def read_array(group: Any, name: str) -> NDArray[Any]:
    return np.asarray(_sized(group, name)[()])


def read_texts(group: Any, name: str) -> tuple[str, ...]:
    return tuple(np.atleast_1d(_sized(group, name).asstr(errors="replace")[()]).tolist())


def write_texts(group: Any, name: str, texts: str | list[str]) -> None:
    array = _fixed_length([texts] if isinstance(texts, str) else texts)
    group.create_dataset(name, data=array, fletcher32=array.size > 0)


def read_label(item: Any, name: str) -> str | None:
    """An attribute that is text."""
    value = item.attrs.get(name)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else None


def write_label(item: Any, name: str, text: str) -> None:
    item.attrs.create(name, _fixed_length([text]).reshape(()))


def _fixed_length(texts: list[str]) -> NDArray[Any]:
    """Strings of variable length have no checksum, and damage to them can hang the HDF5 library for ever."""
    # File names may hold bytes that are no characters.
    encoded = [text.encode("utf-8", "backslashreplace") for text in texts]
    return np.array(encoded, dtype=h5py.string_dtype("utf-8", max([1, *map(len, encoded)])))


def _sized(group: Any, name: str) -> Any:
    dataset = member(group, name)
    if math.prod(dataset.shape) * dataset.dtype.itemsize > MOST_COMPRESSION * dataset.file.id.get_filesize():
        size = " x ".join(map(str, dataset.shape))
        raise ValueError(f"its {name} claims the shape {size}, which the file cannot hold")
    return dataset
