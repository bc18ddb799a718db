"""Detectors as they are named in arguments, channels, headers and file names."""

import glob
import os
import re
from pathlib import Path

from bbhtool.io.files import is_file

_PREFIX = re.compile(r"([A-Z]\d|LISA):(.+)", re.DOTALL | re.IGNORECASE)
_KNOWN = r"(?<![A-Za-z0-9])(H[12]|[LVKGIAT]1|E[1-3]|LISA)(?![A-Za-z0-9])"
_SITES = {
    "hanford": "H1",
    "lho": "H1",
    "livingston": "L1",
    "llo": "L1",
    "virgo": "V1",
    "kagra": "K1",
    "geo": "G1",
}
_RELEASE = re.compile(r"(LOSC|GWOSC)_[A-Z0-9_]*?V\d", re.IGNORECASE)


def split_prefix(text: str) -> tuple[str | None, str]:
    """`H1:rest` as the detector and the rest; no detector if there is no such prefix."""
    match = _PREFIX.fullmatch(text)
    return (match[1].upper(), match[2]) if match else (None, text)


def split_spec(spec: str) -> tuple[str | None, str]:
    """`[H1:]FILE` as detector and path. A file that is really called `H1:x` keeps its name."""
    detector, path = (None, spec) if is_file(spec) else split_prefix(spec)
    # The shell leaves a tilde alone after a prefix.
    return detector, path if is_file(path) else os.path.expanduser(path)  # noqa: PTH111


def matching_files(path: str) -> list[str]:
    """The files that a pattern stands for, since the shell does not expand `H1:*.hdf5`."""
    if is_file(path) or "\0" in path:
        return [path]
    return sorted(glob.glob(path)) or [path]  # noqa: PTH207


def as_detector(text: str) -> str | None:
    """The detector in a field that is meant to hold one."""
    return text.upper() if re.fullmatch(r"(?i)[a-z]\d|LISA", text) else detector_in(text)


def detector_in(text: str) -> str | None:
    """The one detector that some words name. None if they name none, or several."""
    text = _RELEASE.sub("", text)  # the V1 of LOSC_4_V1 is a version
    for found in (
        set(re.findall(_KNOWN, text)),
        {_SITES[word] for word in re.findall("[a-z]+", text.lower()) if word in _SITES},
        # In lower case, v1 after another word is more likely a version than Virgo.
        set(re.findall(_KNOWN, re.sub(r"(?<=.)v1", "", text).upper())),
    ):
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def detector_of_file(path: str) -> str | None:
    """The detector in a file's name, with the collaboration's `H-H1_...` form first."""
    name = Path(path).name
    match = re.match(r"([A-Z])-(\1\d)[-_]", name)
    return match[2] if match else detector_in(name)
