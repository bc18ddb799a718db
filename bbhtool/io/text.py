"""The one reader of text as people save it: any usual encoding, compression and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, binary_format, container, damaged, first_bytes
from bbhtool.io.npy import read_npy
from bbhtool.io.table import TextTable, parse_table

__all__ = ["TextTable", "is_unicode", "open_text", "read_table", "read_text"]

MAX_CHARACTERS = 1 << 30
"""The most text that is held in memory, after decompression."""

_BLOCK = 1 << 22
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 most likely come from Windows' western code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("bbhtool.cp1252", _as_windows_text)


def read_text(path: AnyPath) -> str:
    """A file's text, decompressed and decoded, with `\\n` line ends and no byte-order mark."""
    blocks, length = [], 0
    with open_text(path) as stream:
        too_long = Path(path).stat().st_size > MAX_CHARACTERS
        while not too_long and (block := stream.read(_BLOCK)):
            blocks.append(block)
            length += len(block)
            too_long = length > MAX_CHARACTERS
    if too_long:
        raise InputError(
            f"{path} holds more than {MAX_CHARACTERS / 2**30:g} GiB of text, which is the limit. "
            "Cut out the part that you need, or use HDF5."
        )
    # Marks recur where files were concatenated, and DOS programs end a file with Ctrl-Z.
    return "".join(blocks).replace("\ufeff", "").rstrip("\x1a")


def read_table(path: AnyPath) -> TextTable:
    """The columns of a text or NumPy file, in its order. See `parse_table` for what text may be."""
    if container(path) == "numpy":
        return read_npy(path)
    return parse_table(read_text(path), str(path))


def is_unicode(path: AnyPath) -> bool:
    """False for a legacy code page, such as GBK, which the file does not name."""
    with open_text(path) as stream:
        assert isinstance(stream, io.TextIOWrapper)
        stream.reconfigure(errors="strict")
        try:
            while stream.read(_BLOCK):
                pass
        except UnicodeDecodeError:
            return False
    return True


@contextmanager
def open_text(path: AnyPath) -> Iterator[IO[str]]:
    """A stream of the file's lines, for files too long to hold."""
    start = first_bytes(path)
    opener = next((call for magic, call in _OPENERS.items() if start.startswith(magic)), open)
    try:
        with opener(path, "rb") as raw:
            encoding = _encoding(raw.read(4096), path)
            raw.seek(0)
            errors = "bbhtool.cp1252" if encoding.startswith("utf-8") else "strict"
            yield io.TextIOWrapper(raw, encoding, errors)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError) as error:
        raise damaged(path, "text" if opener is open else "compressed", error) from None


def _encoding(start: bytes, path: AnyPath) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if name := binary_format(start):
        raise InputError(
            f"{path} holds {name}, where text was expected. Decompress it, or export it as text."
        )
    if b"\0" not in start:
        return "utf-8"
    # Without a mark, UTF-16 shows as a zero beside nearly every character.
    for encoding, low, high in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if start[high::2].count(0) > 0.3 * len(start) and start[low::2].count(0) < 0.01 * len(
            start
        ):
            return encoding
    raise InputError(
        f"{path} is not text, HDF5 or GWF, or its start is corrupt. Check that it is the right "
        "file, and download or write it again."
    )
