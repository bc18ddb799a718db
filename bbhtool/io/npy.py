"""Columns of numbers in NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import tokenize
import warnings
import zipfile
import zlib

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, damaged
from bbhtool.io.table import MAX_COLUMNS, TextTable
from bbhtool.series import Array

MAX_BYTES = 2 << 30

_DAMAGE = (
    *(ValueError, TypeError, SyntaxError, OverflowError, MemoryError, EOFError, OSError),
    *(RuntimeError, tokenize.TokenError, zipfile.BadZipFile, zlib.error),
)


def read_npy(path: AnyPath) -> TextTable:
    """One table with either axis as its rows, or named columns of one length.

    A complex column becomes two, the real and the imaginary part.
    """
    arrays = _arrays(path)
    columns: list[tuple[str, Array]] = []
    for name, array in arrays.items():
        if array.dtype.names and array.ndim == 1:
            columns += [(field, array[field]) for field in array.dtype.names]
        elif array.ndim == 2 and len(arrays) == 1 and min(array.shape) <= MAX_COLUMNS:
            columns += [("", row) for row in (array if len(array) < len(array.T) else array.T)]
        elif array.size > 1:
            columns.append(("" if name.startswith("arr_") else name, array))
    shapes = {column.shape for _, column in columns}
    numeric = all(column.dtype.kind in "fiuc" and column.ndim == 1 for _, column in columns)
    if len(shapes) != 1 or not numeric:
        held = ", ".join(f"{array.dtype} of shape {array.shape}" for array in arrays.values())
        raise InputError(
            f"{path} holds {held[:200]}, and not columns of numbers of one length. Save the times "
            "or frequencies beside the values, as with numpy.save(path, numpy.c_[x, y])."
        )
    parts: list[tuple[str, Array]] = []
    for name, column in columns:
        if column.dtype.kind == "c" and column.imag.any():
            parts += [(name and f"re_{name}", column.real), (name and f"im_{name}", column.imag)]
        else:
            parts.append((name, column.real))
    names = tuple(name for name, _ in parts)
    # Single numbers beside the columns, such as a sampling rate, are what a header would give.
    comments = tuple(f"{key} = {one.item()}" for key, one in arrays.items() if one.size == 1)
    values = np.column_stack([column for _, column in parts]).astype(float)
    return TextTable(values, comments, names if all(names) else ())


def _arrays(path: AnyPath) -> dict[str, Array]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of headers written by Python 2
            loaded = np.load(path, mmap_mode="r", allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                _check_size(loaded.nbytes, path)
                return {"": np.array(loaded)}
            with loaded:
                _check_size(sum(each.file_size for each in loaded.zip.infolist()), path)
                return {name: np.asarray(loaded[name]) for name in loaded.files}
    except InputError:
        raise
    except _DAMAGE as error:
        if "object" in str(error).lower() and isinstance(error, ValueError):
            raise InputError(
                f"{path} holds Python objects, which are pickled and never loaded. Save plain "
                "numbers, as with numpy.save(path, numpy.c_[x, y])."
            ) from None
        raise damaged(path, "NumPy", error) from None


def _check_size(size: int, path: AnyPath) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds more than {MAX_BYTES >> 30} GiB, which is the limit. Cut out the part "
            "that you need, or use HDF5."
        )
