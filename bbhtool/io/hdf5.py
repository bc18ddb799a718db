"""Open HDF5 files that may be damaged, or may point at other files."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, container, damaged
from bbhtool.io.isolation import isolated
from bbhtool.series import Array

MAX_ELEMENTS = 1 << 27
"""The most numbers that are read from one dataset at once: 1 GiB in double precision."""


@contextmanager
def open_hdf5(path: AnyPath) -> Iterator[h5py.File]:
    """The file, read-only. Damage is an `InputError`, also when met inside the `with` block.

    The file's structure, attributes and strings are first read in a child process, where a crash
    does no harm. A file that links to other files, or keeps its data in them, is refused.
    """
    if container(path) != "hdf5":
        raise InputError(f"{path} is not an HDF5 file, or its start is corrupt. Check the file.")
    isolated(lambda: _vet(path), path, "HDF5")
    with _opened(path) as file:
        yield file


def read_array(dataset: h5py.Dataset) -> Array:
    """A whole dataset, unless it is too large to hold."""
    if (dataset.size or 0) > MAX_ELEMENTS:
        raise InputError(
            f"{dataset.file.filename}: {dataset.name} holds {dataset.size:,} numbers, and the "
            f"limit is {MAX_ELEMENTS:,}. Save the part that you need in a smaller file."
        )
    return np.asarray(dataset[()])


def datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Every dataset below `group`, by its path from there."""
    found = {}

    def note(name: str | bytes, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            found[as_text(name)] = item

    group.visititems(note)
    return found


def as_text(value: Any) -> str:
    """A string attribute or dataset's value, however it was stored."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = value.encode(errors="replace")  # h5py leaves surrogates for bytes it cannot decode
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)


def as_number(value: Any) -> float | None:
    """A finite numeric attribute, also if stored as text or in an array; else None."""
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


@contextmanager
def _opened(path: AnyPath) -> Iterator[h5py.File]:
    try:
        with _open_for_reading(path) as file:
            yield file
    except InputError:
        raise
    except Exception as error:
        # h5py reports damage with a dozen built-in types, so tell its errors by where they arose.
        frames = traceback.walk_tb(error.__traceback__)
        if any(frame.f_globals.get("__name__", "").startswith("h5py") for frame, _ in frames):
            raise damaged(path, "HDF5", error) from None
        raise


def _open_for_reading(path: AnyPath) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # cluster file systems often have no locks
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # the caller has it open already, with locks


def _vet(path: AnyPath) -> None:
    with _opened(path) as file:
        links: list[tuple[bytes, int]] = []
        file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
        for name, kind in links:
            if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
                raise _points_outside(path, name)
        for name in [b"/", *(name for name, kind in links if kind == h5py.h5l.TYPE_HARD)]:
            item = file[name]
            dict(item.attrs)
            if isinstance(item, h5py.Dataset):
                if item.external or item.is_virtual:
                    raise _points_outside(path, name)
                if item.dtype.hasobject:
                    read_array(item)


def _points_outside(path: AnyPath, name: bytes) -> InputError:
    return InputError(
        f"{path}: {as_text(name)!r} points to another file, and such links are not followed. "
        "Give the file that holds the data."
    )
