"""What every reader checks of a path before it trusts the content."""

import os
from pathlib import Path

from bbhtool.errors import InputError

AnyPath = str | os.PathLike[str]

_NUMPY = b"\x93NUMPY"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    _NUMPY: "a NumPy array",
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"RIFF": "a sound file",
    b"SIMPLE  =": "a FITS file",
    **{
        bytes([0x80, protocol]): "a Python pickle, which is never loaded"
        for protocol in (2, 3, 4, 5)
    },
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_GWF = b"IGWD\0"


def first_bytes(path: AnyPath, count: int = 4096) -> bytes:
    """The start of a file that exists, is a regular file, can be read and is not empty."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the files in it.")
        if file.exists() and not file.is_file():
            raise InputError(f"{path} is a pipe or device. Save the data to a file and give that.")
        with file.open("rb") as stream:
            start = stream.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read ({cause}). Check its path and permissions."
        ) from None
    if not start:
        raise InputError(f"{path} is empty. Download or write it again.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    return start


def container(path: AnyPath) -> str:
    """`hdf5`, `gwf`, `numpy` or `text` (anything else), by content and never by name."""
    start = first_bytes(path)
    if start.startswith(_GWF):
        return "gwf"
    # An .npz file is a zip archive whose members, each named at byte 30 of its entry, end in .npy.
    member = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    if start.startswith(_NUMPY) or (start.startswith(b"PK\x03\x04") and member.endswith(b".npy")):
        return "numpy"
    # HDF5 allows a user block of 512 bytes, or a power of two more, before its signature.
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return "hdf5"
    return "text"


def binary_format(start: bytes) -> str | None:
    """Words for a well-known format that is not text, for error messages."""
    formats = {**_OTHER_FORMATS, _HDF5: "an HDF5 file", _GWF: "a GWF file"}
    return next((name for magic, name in formats.items() if start.startswith(magic)), None)


def is_file(path: AnyPath) -> bool:
    """Whether `path` names a file, even if it is too long or odd to be a path at all."""
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on such names)


def damaged(path: AnyPath, kind: str, detail: object) -> InputError:
    """The error for a file of the right format whose content cannot be decoded."""
    detail = " ".join(str(detail).split())[:200]
    return InputError(
        f"{path} is a truncated or corrupt {kind} file ({detail}). Download or write it again."
    )
