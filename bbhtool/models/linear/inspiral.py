"""A measured inspiral as the mean of a prior, continued so that the merger joins onto it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import smooth_step
from bbhtool.data.sampling import to_grid
from bbhtool.data.segment import Grid, Segment
from bbhtool.errors import InputError
from bbhtool.models.response import Response
from bbhtool.series import Array, Strain

FADE_IN_CYCLES = 2  # at the final frequency, where the inspiral starts abruptly
FEWEST_SAMPLES = 16


@dataclass(frozen=True)
class JoinedInspiral:
    """Times are seconds from the grid's reference, before any detector's delay."""

    grid: Grid
    mean: Array  # (polarization, frequency): the inspiral, then its fading continuation
    start: float
    end: float
    period: float  # of the last cycle, over which the merger takes over

    def after(self, spectra: Array) -> Array:
        """Waveforms faded in from the inspiral's end, so they change nothing before it."""
        fade = smooth_step((self.grid.times - self.end) / (self.period / 2))
        return self.grid.to_spectrum(self.grid.to_series(spectra) * fade)


def join_inspiral(
    strains: Mapping[str, Strain], segment: Segment, response: Response, latest: float
) -> JoinedInspiral:
    """The prior mean for an inspiral given as strain in the segment's detectors.

    Whatever a series holds after `latest` is left out. A network needs two detectors or more.
    """
    grid = segment.grid
    rows = [row for row, name in enumerate(segment.detectors) if name in strains]
    if len(rows) < response.polarizations:
        raise InputError(
            f"--inspiral holds {', '.join(strains)}, and needs the strain of "
            f"{response.polarizations} of the detectors analysed ({', '.join(segment.detectors)})."
        )
    series = [strains[segment.detectors[row]] for row in rows]
    starts = [one.start - grid.reference for one in series] - response.delays[rows]
    ends = [
        start + len(np.trim_zeros(np.nan_to_num(one.values), "b")) / one.rate
        for start, one in zip(starts, series, strict=True)
    ]
    # Leave room on the grid for the whitening filter to ring.
    first, end = max(*starts, grid.start + grid.duration / 16), min(*ends, latest)
    spectra, periods = [], []
    for start, one in zip(starts, series, strict=True):
        begin, stop = (max(0, round((time - start) * one.rate)) for time in (first, end))
        values = one.values[begin:stop]
        if len(values) < FEWEST_SAMPLES or not np.isfinite(values).all():
            raise InputError(
                f"--inspiral has no unbroken strain of {one.detector} in the {-grid.start:.3g} s "
                f"before GPS {grid.reference + latest:.3f}. Give a series in GPS time that ends "
                "shortly before the merger."
            )
        tail, period = _continue(values)
        values = values * smooth_step(
            np.arange(len(values)) / min(FADE_IN_CYCLES * period, len(values) / 4)
        )
        spectra.append(to_grid(np.r_[values, tail], start + begin / one.rate, one.rate, grid))
        periods.append(period / one.rate)
    mean = np.linalg.pinv(response.patterns[rows], rcond=1e-3) @ np.array(spectra)
    return JoinedInspiral(grid, mean, float(first), float(end), float(np.mean(periods)))


def _continue(values: Array) -> tuple[Array, int]:
    """The sinusoid of the last cycle, carried on and faded out, and its period in samples."""
    crossings = np.flatnonzero(np.diff(np.signbit(values)))
    if len(crossings) < 3:
        raise InputError("--inspiral holds less than one cycle. Give a longer stretch of it.")
    period = max(4, int(crossings[-1] - crossings[-3]))
    phases = 2 * np.pi * np.arange(-period // 2, period) / period
    waves = np.column_stack([np.cos(phases), np.sin(phases)])
    amplitudes = np.linalg.lstsq(waves[:-period], values[period - len(waves) :], rcond=None)[0]
    return waves[-period:] @ amplitudes * smooth_step(1 - np.arange(period) / period), period
