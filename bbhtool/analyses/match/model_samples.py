"""The samples of `match --samples`, under its options and on the data's clock."""

from dataclasses import replace

import numpy as np

from bbhtool.analyses.match.settings import FREEABLE, MatchSettings
from bbhtool.consistency.samples import PosteriorSamples
from bbhtool.consistency.waveforms import approximant_number, spins_hold_at_start
from bbhtool.errors import InputError
from bbhtool.io.strain.source import EARLIEST_GPS
from bbhtool.io.times import unix_to_gps

USUAL_REFERENCE = 20.0  # Hz
SAME_EVENT = 1.2  # seconds: --time is good to one, and the models' time zero to a few tenths
ROUNDED = 5e3  # seconds by which six digits, the default of %g, can miss a GPS time


def as_asked(
    samples: PosteriorSamples, settings: MatchSettings, warnings: list[str]
) -> PosteriorSamples:
    """The samples under the options, with a warning for all that the file leaves open."""
    if samples.missing:
        warnings.append(
            f"{settings.samples} has no {', '.join(samples.missing)}, so each sample was "
            "maximised over that."
        )
    if settings.approximant and settings.approximant != samples.approximant:
        if samples.approximant:  # whose settings would mean something else to another model
            samples = replace(samples, flags={}, modes=(), start_frequency=None, end_frequency=None)
        samples = replace(samples, approximant=settings.approximant)
    reference = settings.reference_frequency or samples.reference_frequency
    if samples.approximant:
        approximant_number(samples.approximant)
        overridden = samples.reference_frequency not in (None, reference)
        if overridden and spins_hold_at_start(samples.approximant):
            samples = replace(samples, start_frequency=reference)
    if not reference:
        warnings.append(
            f"{settings.samples} gives no reference frequency, so {USUAL_REFERENCE:g} Hz was "
            "taken. If the analysis had another, give it with --reference-frequency."
        )
    samples = replace(samples, reference_frequency=reference or USUAL_REFERENCE)
    return samples.without(*(name for each in settings.maximise for name in FREEABLE[each]))


def in_gps(
    samples: PosteriorSamples, time: float, source: str, warnings: list[str]
) -> PosteriorSamples:
    """The samples with GPS times near the event's `time`, or with none if theirs tell nothing."""
    if (times := samples.columns.get("geocent_time")) is None:
        return samples
    merger = float(np.median(times))
    if abs(merger - time) <= SAME_EVENT:
        return samples
    if (gps := unix_to_gps(merger)) is not None and abs(gps - time) <= SAME_EVENT:
        warnings.append(f"The times in {source} are Unix times, and were converted to GPS.")
        return replace(samples, columns={**samples.columns, "geocent_time": times + (gps - merger)})
    is_coarse = np.all(times % 1 == 0) or (len(times) > 1 and not np.ptp(times))
    if merger < EARLIEST_GPS <= time:
        cause = f"lie near {merger:.6g}, so they count from a trigger or another origin"
    elif is_coarse and abs(merger - time) < ROUNDED:
        cause = f"are rounded, or a placeholder, at {merger:.2f}"
    else:
        raise InputError(
            f"The samples in {source} are of another event: they merge at GPS {merger:.2f}, and "
            f"the time given is {time:.2f}. Check them both."
        )
    warnings.append(f"The times in {source} {cause}. They were left out.")
    return samples.without("geocent_time")
