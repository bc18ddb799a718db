"""The gaps and flags of a whole search: each in one warning, and on the candidates it covers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from bbhtool.io.strain.quality import GAP, Stretch, merged
from bbhtool.series import Interval
from bbhtool.spans import joined, outside

LISTED = 3  # spans in a warning
NEAR = 0.1  # seconds from a trigger within which a flag covers it
_CONSEQUENCES = {
    "injection": "A signal there may be artificial.",
    "unusable": "That data is left out.",
    "doubtful": "That data is used, but may hold a glitch.",
}


@dataclass
class Flags:
    """Gathers, for each detector, the parts that the blocks saw."""

    _stretches: dict[str, list[Stretch]] = field(default_factory=lambda: defaultdict(list))
    _held: dict[str, list[Interval]] = field(default_factory=lambda: defaultdict(list))
    unread: list[Interval] = field(default_factory=list)  # nothing is known of these times

    def add(self, stretches: Mapping[str, Sequence[Stretch]], held: Mapping[str, Interval]) -> None:
        """`held` is the span of each detector's samples. Time between such spans is a gap."""
        for detector, own in stretches.items():
            self._stretches[detector] = merged([*self._stretches[detector], *own])
        for detector, span in held.items():
            self._held[detector] = joined([*self._held[detector], span])

    def covering(self, time: float, triggered: Sequence[str]) -> list[dict[str, str]]:
        """Injections in any detector at GPS `time`, and doubts of the data of those `triggered`."""
        return [
            {"detector": detector, "flag": each.reason}
            for detector, own in sorted(self._stretches.items())
            for each in own
            if each.start - NEAR <= time < each.end + NEAR
            and (
                each.effect == "injection" or (each.effect == "doubtful" and detector in triggered)
            )
        ]

    def warnings(self) -> list[str]:
        """Detectors and reasons that share the same times share a warning."""
        shared: dict[tuple[str, str, str], list[str]] = defaultdict(list)
        for detector in sorted({*self._stretches, *self._held}):
            for (effect, reasons), spans in self._grouped(detector).items():
                listed = ", ".join(f"{start:.3f} to {end:.3f}" for start, end in spans[:LISTED])
                listed += f" and {len(spans) - LISTED} more stretches" * (len(spans) > LISTED)
                shared[effect, reasons, listed].append(detector)
        return [
            f"{', '.join(detectors)}: {reasons} at GPS {listed}. {_CONSEQUENCES[effect]}"
            for (effect, reasons, listed), detectors in shared.items()
        ]

    def _grouped(self, detector: str) -> dict[tuple[str, str], list[Interval]]:
        """The spans for each effect and set of reasons. Stretches that touch count as one."""
        between = [(early[1], late[0]) for early, late in pairwise(self._held[detector])]
        gaps = [Stretch(*span, GAP) for span in outside(between, joined(self.unread))]
        stretches = merged([*self._stretches[detector], *gaps])
        left_out = joined((each.start, each.end) for each in stretches if each.effect == "unusable")
        groups = defaultdict(list)
        for effect in _CONSEQUENCES:
            own = [each for each in stretches if each.effect == effect]
            spans = joined((each.start, each.end) for each in own)
            # Categories nest: what fails the first fails the others too, and is not used.
            for start, end in spans if effect == "unusable" else outside(spans, left_out):
                reasons = {each.reason for each in own if each.start < end and each.end > start}
                groups[effect, ", ".join(sorted(reasons))].append((start, end))
        return groups
