"""An event's glitches in the report, the summary and the page's table."""

from itertools import combinations
from typing import Any

from bbhtool.inference.assess import Measurement
from bbhtool.pages.content import Table

MOST_NAMED = 4  # of one detector in the summary
COINCIDENT, NEAR = 0.05, 1.3  # in the layout's unit


def glitch_results(measurement: Measurement) -> list[dict[str, Any]]:
    time = measurement.time
    return [
        {
            "detector": one.detector,
            "time": time + one.time,
            "snr": one.snr,
            "start": time + one.span[0],
            "end": time + one.span[1],
            "frequency": one.frequency,
            "wavelets": one.wavelets,
        }
        for one in measurement.glitches
    ]


def glitch_table(measurement: Measurement) -> Table:
    rows: list[list[object]] = [
        [one.detector, f"{one.time:+.2f}", one.snr, one.frequency, one.span[1] - one.span[0]]
        for one in measurement.glitches
    ]
    header = ["Detector", "Seconds from the time given", "SNR", "Frequency (Hz)", "Length (s)"]
    return Table("Glitches removed", header, rows)


def glitch_lines(measurement: Measurement) -> list[str]:
    """One line for each detector that has any, which names those nearest the event."""
    lines = []
    for name in measurement.detectors:
        own = [one for one in measurement.glitches if one.detector == name]
        named = sorted(own, key=lambda one: abs(one.time))[:MOST_NAMED]
        words = [f"{one.time:+.2f} s (SNR {one.snr:.0f}, {one.frequency:.3g} Hz)" for one in named]
        words += [f"{len(own) - len(named)} more"] * (len(own) > len(named))
        if own:
            what = "a glitch" if len(own) == 1 else f"{len(own)} glitches"
            lines.append(f"Removed {what} from {name}: {', '.join(words)}.")
    return lines


def glitch_warnings(measurement: Measurement) -> list[str]:
    """For what was removed and may be a wave."""
    unit, warnings = measurement.data.layout.unit, []
    for first, second in combinations(measurement.glitches, 2):
        together = abs(first.time - second.time) < COINCIDENT * unit
        if first.detector != second.detector and together and abs(first.time) > NEAR * unit:
            warnings.append(
                f"{first.detector} and {second.detector} both hold a transient at GPS "
                f"{measurement.time + first.time:.2f}, which was removed as a glitch. It may be a "
                "wave: try that as --time."
            )
    close = [one for one in measurement.glitches if abs(one.time - measurement.peak) < unit / 2]
    if close and measurement.detected and measurement.data.network is None:
        warnings.append(
            f"One site cannot tell whether the glitch at {close[0].time:+.2f} s is part of the "
            "wave. --method burst keeps whatever hangs together with the signal."
        )
    return list(dict.fromkeys(warnings))
