"""What a posterior says of its own estimate: SNR, degrees of freedom, span and fidelity."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from bbhtool.arrays import squared
from bbhtool.data.segment import Segment
from bbhtool.gaussian import inner
from bbhtool.inference.mixture import negligible_share
from bbhtool.models.reconstruction import Fidelity, Waveforms
from bbhtool.probability import bulk
from bbhtool.series import Array, Interval


class Quality:
    def __init__(self, segment: Segment, signal: Waveforms, glitches: Array) -> None:
        self.grid = grid = signal.grid or segment.grid
        self.whitened = signal.estimate * segment.weight
        self.data = segment.whitened - glitches * segment.weight
        self.weight, self.estimate = (
            segment.weight_on(grid),
            segment.grid.to_part(signal.estimate, grid),
        )
        top = np.flatnonzero(signal.draws[0].any(axis=0)).max(initial=0) + 1
        estimate = (self.estimate * self.weight)[:, :top].astype(np.complex64).ravel()
        draws = (signal.draws[..., :top] * self.weight[:, :top].astype(np.float32)).reshape(
            -1, len(estimate)
        )
        errors = (draws - estimate).view(np.float32)
        self.squared_snr = inner(estimate, estimate) + 1e-30
        # Each draw's offset from the estimate: its part along the estimate, and its SNR².
        self.along = (errors @ estimate.view(np.float32)).astype(float)
        self.scatter = np.einsum("df,df->d", errors, errors).astype(float)

    @property
    def bins(self) -> float:
        """The posterior's variance in noise units, which counts the degrees of freedom fitted."""
        return float(self.scatter.mean())

    def snrs(self) -> tuple[float, tuple[float, ...]]:
        """Of the network and of each detector: the matched-filter SNR, less the fitted noise."""
        squared_snrs = np.array([inner(row, row) for row in self.whitened]) + 1e-300
        matches = np.array(
            [max(inner(*rows), 0) for rows in zip(self.whitened, self.data, strict=True)]
        )
        own = np.maximum(
            matches**2 / squared_snrs - self.bins * squared_snrs / squared_snrs.sum(), 0
        )
        return float(np.sqrt(own.sum())), tuple(np.sqrt(own).tolist())

    def fidelity(self) -> Fidelity:
        """Each draw stands for the true signal."""
        sizes = np.maximum(self.squared_snr + 2 * self.along + self.scatter, 0)
        overlaps = np.minimum(
            (self.squared_snr + self.along) / np.sqrt(self.squared_snr * sizes + 1e-300), 1
        )
        lower, upper = np.quantile(overlaps, [0.05, 0.95], method="weibull")
        return Fidelity(float(overlaps.mean()), float(lower), float(upper))

    def span(self, limits: Interval) -> Interval:
        """The times that hold the estimate, both as strain and as SNR."""
        grid = self.grid
        # Filling the notches at the noise's lines keeps their ringing out of the span.
        weight = maximum_filter1d(self.weight, max(3, len(grid.frequencies) // 256), axis=-1)
        spans, allowed = [], (grid.times >= limits[0]) & (grid.times <= limits[1])
        for scale, squared_snr in (
            (weight, self.squared_snr),
            (1 / np.abs(self.estimate).max(initial=1e-300), 1.0),
        ):
            envelope = squared(fft.ifft(self.estimate * scale * grid.delay(-grid.start), grid.size))
            spans.append(
                bulk(
                    grid.times[allowed],
                    envelope.sum(axis=0)[allowed],
                    negligible_share(squared_snr),
                )
            )
        return min(span[0] for span in spans), max(span[1] for span in spans)
