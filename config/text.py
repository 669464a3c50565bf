"""The one place that decodes people's text files."""

import codecs
import locale
import os
import re
from pathlib import Path

from .errors import ConfigError

# Settings and columns of numbers are small. Anything larger is the wrong file, and is not read.
MOST_BYTES = 4_000_000

# The UTF-32 marks come first, since one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str], most_bytes: int = MOST_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with newlines as `\\n`."""
    file = Path(path)
    try:
        if file.is_dir():
            raise ConfigError(f"{file} is a folder. Name a file in it.")
        with file.open("rb") as stream:
            data = stream.read(most_bytes + 1)
    except FileNotFoundError:
        raise ConfigError(f"{file} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise ConfigError(f"{file} cannot be read: {error.strerror}.") from error
    if len(data) > most_bytes:
        raise ConfigError(f"{file} is larger than {most_bytes // 1000} kB. Check that it is the right file.")
    try:
        # DOS tools end a file with Ctrl-Z.
        text = _decode(data).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        raise ConfigError(f"{file} is not valid {error.encoding} text. Save it again as UTF-8.") from error
    if _BINARY.search(text):
        raise ConfigError(f"{file} is not a text file. Check the name, or save it as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(data) % 2 == 0 and data[offset::2].count(0) > len(data) / 4:
            return data.decode(encoding)
    # A file with a code page was most likely saved on this machine, and failing that on a Western one.
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except (UnicodeDecodeError, LookupError):
            continue
    return data.decode("latin-1")
