"""A block's strain, with what is wrong with it as spans of time and not yet as words."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bbhtool.errors import InputError
from bbhtool.io.names import matching_files, split_spec
from bbhtool.io.strain import StrainSet, read_strain
from bbhtool.io.strain.assemble import assemble
from bbhtool.io.strain.extract import Reading, StrainRequest, extract
from bbhtool.io.strain.formats import with_source
from bbhtool.io.strain.quality import Stretch
from bbhtool.triggers.conditioning import span_to_read


def read_block_strain(options: Mapping[str, Any]) -> tuple[StrainSet, dict[str, list[Stretch]]]:
    """A row's strain, and each detector's gaps and flags within the block.

    The warnings leave those out, since a block sees only its own part of each.
    """
    start, end = options["block"]
    span, channels, gps_start = span_to_read((start, end)), options["channel"], options["gps_start"]
    read_again = partial(_readings, options["files"], StrainRequest(span, channels, gps_start))
    try:
        found = read_strain(
            options["files"], span, channels=channels, gps_start=gps_start, drop=True
        )
    except InputError:
        if read_again():
            raise
        return StrainSet({}, [], []), {}  # the block lies in a gap inside its files
    flags, worded = {}, set[str]()
    for detector, own in (read_again() if found.warnings else {}).items():
        with np.errstate(all="ignore"):
            whole = assemble(own, None, clean=True)
            worded |= set(whole.warnings) - set(assemble(own, None, clean=False).warnings)
        raised = [flag for one in own for flag in one.flags if flag.effect != "unusable"]
        flags[detector] = [
            replace(each, start=max(each.start, start), end=min(each.end, end))
            for each in (*whole.left_out, *raised)
            if each.effect != "harmless" and each.start < end and each.end > start
        ]
    return replace(found, warnings=[text for text in found.warnings if text not in worded]), flags


def _readings(specs: list[str], request: StrainRequest) -> dict[str, list[Reading]]:
    """Those that hold samples, by detector."""
    found: dict[str, list[Reading]] = {}
    for prefix, pattern in map(split_spec, specs):
        for path in matching_files(pattern):
            work = partial(extract, path=path, prefix=prefix, request=request)
            for reading in with_source(path, work):
                if reading.pieces:
                    found.setdefault(reading.detector, []).append(reading)
    return found
