"""Small whitened data sets with a known noise spectrum, made without the conditioning code."""

import numpy as np

from bbhtool.data.segment import Grid, Segment

GRID = Grid(reference=1e9, start=-1.0, rate=1024.0, size=2048)


def coloured_psd(frequencies, knee=80.0, level=1e-46):
    """A wall under `knee` and a gentle rise above it, known from 16 to 500 Hz."""
    ratio = np.maximum(frequencies, 1) / knee
    psd = level * (ratio**-6 + 1 + ratio**2 / 8)
    return np.where((frequencies >= 16) & (frequencies < 500), psd, np.inf)


def silent(detectors=("H1",), grid=GRID):
    """No data yet, and another noise curve in each detector."""
    psd = np.array(
        [
            coloured_psd(grid.frequencies, 80 - 15 * row, (1 + row) * 1e-46)
            for row in range(len(detectors))
        ]
    )
    valid = ((grid.start, grid.start + grid.duration),) * len(detectors)
    return Segment(grid, tuple(detectors), psd, np.zeros(psd.shape, complex), valid)


def holding(segment, strain=0.0, rng=None):
    """The segment with these strain spectra in it, and noise if there is an `rng`."""
    whitened = strain * segment.weight + 0j
    if rng is not None:
        noise = rng.standard_normal((2, *segment.psd.shape))
        whitened = whitened + (noise[0] + 1j * noise[1]) * (segment.weight > 0)
    return Segment(segment.grid, segment.detectors, segment.psd, whitened, segment.valid)


def pulse(grid=GRID, frequency=120.0, width=0.012, time=0.0, phase=0.0):
    """The spectrum of a sine-Gaussian of strain 1e-21."""
    times = grid.times - time
    envelope = 1e-21 * np.exp(-((times / width) ** 2))
    return grid.to_spectrum(envelope * np.cos(2 * np.pi * frequency * times + phase))


def at_snr(spectra, segment, snr):
    return spectra * snr / np.linalg.norm(spectra * segment.weight)
