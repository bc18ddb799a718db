"""Which of a file's channels is the strain of which detector."""

import re
import shlex
from collections.abc import Sequence

from bbhtool.errors import InputError
from bbhtool.io.names import detector_of_file, split_prefix
from bbhtool.io.strain.source import Channel, named_like_strain

_LISTED = 12


def strain_channels(channels: Sequence[Channel]) -> list[Channel]:
    """The channels that could be strain: those named so, or else every real series."""
    signals = [channel for channel in channels if channel.role == "signal"]
    named = [c for c in signals if any(map(named_like_strain, (c.name, *c.aliases)))] or signals
    return [c for c in named if not re.search("(?i)inj", c.name)] or named


def answers(channel: Channel, request: str, detector: str | None) -> bool:
    """Whether `--channel request`, in any letter case, means this channel of `detector`."""
    names = {name.casefold() for name in (channel.name, *channel.aliases)}
    if request.casefold() in names:
        return True
    wanted, name = split_prefix(request.casefold())
    if wanted and detector not in (wanted, None):
        return False
    return name in names | {split_prefix(each)[1] for each in names}


def choose(
    channels: Sequence[Channel], path: str, prefix: str | None, requests: Sequence[str]
) -> dict[str, Channel]:
    """One channel for each detector in a file, or for the detector of the file's `prefix`."""
    candidates = strain_channels(channels)
    if not candidates:
        raise InputError(
            f"{path} holds no strain: no real series with a time step. "
            "`bbhtool inspect` says what it does hold."
        )
    fallback = prefix or detector_of_file(path)
    groups: dict[str | None, list[Channel]] = {}
    for channel in channels:
        owner = channel.detector or prefix
        asked = [request for request in requests if answers(channel, request, owner or fallback)]
        if asked and channel.role == "signal":
            detector = owner or split_prefix(asked[0])[0] or fallback
            groups.setdefault(detector, []).append(channel)
    for detector, group in groups.items():  # names may differ in nothing but their case
        groups[detector] = [channel for channel in group if channel.name in requests] or group
    settled = dict(groups)
    for channel in candidates:
        detector = channel.detector or fallback
        spoken_for = settled and channel.detector is None
        if detector not in settled and not spoken_for:
            groups.setdefault(detector, []).append(channel)
    if len(groups) > 1:
        groups.pop(None, None)
    if prefix and prefix not in groups and len(groups) > 1:
        raise InputError(
            f"{path} holds no strain of {prefix}, only {listing(candidates)}. Correct the prefix."
        )
    if prefix:
        groups = {prefix: groups.get(prefix) or next(iter(groups.values()))}
    return dict(_only(detector, group, path) for detector, group in groups.items())


def listing(channels: Sequence[Channel]) -> str:
    names = ", ".join(channel.name for channel in channels[:_LISTED])
    return names + (f" and {len(channels) - _LISTED} more" if len(channels) > _LISTED else "")


def _only(detector: str | None, group: list[Channel], path: str) -> tuple[str, Channel]:
    if len(group) > 1:
        raise InputError(
            f"{path} holds several channels that could be {detector or 'the'} strain: "
            f"{listing(group)}. Choose one with --channel."
        )
    if detector is None:
        raise InputError(
            f"{path} does not say which detector it is from. Put that in front, as in "
            + shlex.quote(f"H1:{path}")
        )
    return detector, group[0]
