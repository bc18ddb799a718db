"""Open a strain file by its content, and work on it where a crash does no harm."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bbhtool.io.files import container
from bbhtool.io.hdf5 import open_hdf5
from bbhtool.io.isolation import isolated
from bbhtool.io.strain.source import StrainSource
from bbhtool.io.strain.text import TextSource
from bbhtool.io.text import open_text

T = TypeVar("T")


def with_source(path: str, work: Callable[[StrainSource], T]) -> T:
    """`work(source)`. For HDF5 and GWF it runs in a child process, and must return plain data."""
    kind = container(path)
    # Damaged numbers overflow and are then masked or refused: NumPy need not say so as well.
    with np.errstate(all="ignore"):
        # Both import gwpy: slow, so only where it is needed, and here, so that children share it.
        if kind == "gwf":
            from bbhtool.io.strain.gwf import GwfSource, plain_name

            with plain_name(path) as name:
                return isolated(lambda: work(GwfSource(path, name)), path, "GWF")
        if kind == "hdf5":
            from bbhtool.io.strain.hdf5 import Hdf5Source

            def on_hdf5() -> T:
                with open_hdf5(path) as file:
                    return work(Hdf5Source(file, path))

            return isolated(on_hdf5, path, "HDF5")
        if kind == "numpy":
            return work(TextSource(None, path))
        with open_text(path) as stream:
            return work(TextSource(stream, path))
