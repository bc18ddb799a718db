"""One detector's strain over a block of the search, whitened with that block's own PSD."""

import math
from dataclasses import dataclass

from scipy import fft

from bbhtool.arrays import find_runs
from bbhtool.data.holes import describe_quiet, quiet_spans
from bbhtool.data.layout import plan_layout
from bbhtool.data.passband import with_holes
from bbhtool.data.psd import PsdEstimate, estimate_psd
from bbhtool.data.sampling import resample, without
from bbhtool.data.screening import UnusableDetector, usable_band
from bbhtool.data.segment import Grid
from bbhtool.data.whitening import Whitener
from bbhtool.gaussian import noise_weight
from bbhtool.series import Array, Interval, NoiseCurve, Strain
from bbhtool.triggers.bank import BAND, RATE

MARGIN = 8.0  # seconds read on each side of a block, for the templates that reach out of it
LEAST_READ = 128.0  # seconds, so that a short block has a good PSD if the detector has the data
SHORTEST_STRETCH = 4.0  # seconds between gaps
EDGE = 1 / 32  # seconds tapered at each end of a stretch
PERIODOGRAMS = (4, 2, 1)  # seconds


@dataclass(frozen=True)
class WhitenedBlock:
    """Noise of unit variance at the bank's `RATE`, and zeros where there is no good data."""

    detector: str
    start: float  # GPS, a whole second
    sigmas: Array
    usable: Array  # a mask of the samples
    curve: NoiseCurve
    band: Interval
    warnings: list[str]

    def weight(self, frequencies: Array) -> Array:
        """Whitens a strain spectrum, up to a factor that all detectors share."""
        inside = (frequencies >= self.band[0]) & (frequencies < self.band[1])
        return noise_weight(self.curve.at(frequencies), 1.0) * inside


def span_to_read(block: Interval) -> Interval:
    """The GPS times, in whole seconds, of the strain that a block needs."""
    margin = max(MARGIN, (LEAST_READ - (block[1] - block[0])) / 2)
    return math.floor(block[0] - margin), math.ceil(block[1] + margin)


def whiten_block(strain: Strain, block: Interval, band: Interval = BAND) -> WhitenedBlock:
    """Raises `UnusableDetector` if the strain around `block` is too little to give a PSD."""
    if strain.rate < 4 * band[0]:
        raise UnusableDetector(
            f"{strain.detector} is sampled at {strain.rate:g} Hz, too slowly for a search from "
            f"{band[0]:g} Hz upwards, which suits ground detectors only."
        )
    first, last = span_to_read(block)
    first, last = max(first, math.floor(strain.start)), min(last, math.ceil(strain.end))
    seconds = fft.next_fast_len(int(max(last - first, 0) + MARGIN), real=True)
    grid = Grid(first, 0.0, RATE, int(seconds * RATE))
    values, usable = resample(strain, grid, (0, last - first), EDGE, SHORTEST_STRETCH)
    measured = _measure(strain.detector, values, usable)
    band = band[0], min(band[1], strain.rate / 2)
    passed, warnings = usable_band(strain, None, measured, plan_layout(strain.rate, band), band)
    band, curve = passed.band, with_holes(measured.curve, passed.holes)
    sigmas = Whitener(grid, curve, band)(values, usable)
    if quiet := quiet_spans(sigmas, usable, grid, band):
        # Neighbouring blocks read the same margins, and only one of them is to warn.
        if own := [span for span in quiet if block[0] <= first + sum(span) / 2 < block[1]]:
            warnings.append(describe_quiet(strain.detector, own, first))
        usable = without(usable, grid.times, quiet)
        for start, end in find_runs(usable):
            usable[start:end] = end - start >= SHORTEST_STRETCH * RATE
        curve = with_holes(_measure(strain.detector, values, usable).curve, passed.holes)
        sigmas = Whitener(grid, curve, band)(values, usable)
    size = int((last - first) * RATE)
    return WhitenedBlock(
        strain.detector, first, sigmas[:size], usable[:size], curve, band, warnings
    )


def _measure(detector: str, values: Array, usable: Array) -> PsdEstimate:
    lengths = [int(length * RATE) for length in PERIODOGRAMS]
    measured = estimate_psd(values, RATE, find_runs(usable), lengths)
    if measured is None:
        raise UnusableDetector(
            f"{detector} has {usable.sum() / RATE:.3g} s of usable data, too little to "
            "estimate its noise: that needs about 8 s without gaps."
        )
    return measured
