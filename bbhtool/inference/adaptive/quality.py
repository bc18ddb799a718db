"""What a posterior says of its own estimate: SNR, degrees of freedom, span and fidelity."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from bbhtool.data.segment import Segment
from bbhtool.gaussian import inner
from bbhtool.inference.adaptive.average import negligible_share
from bbhtool.inference.adaptive.fit import bulk
from bbhtool.models.reconstruction import Fidelity, Waveforms
from bbhtool.series import Interval

# A real signal holds detail too weak for a prior to fit, so draws alone would overstate the
# fidelity. Its SNR² is taken as log-normal, with a median of so much for each degree of freedom
# fitted plus a share of the signal's. docs/priors.md says how these were calibrated.
UNRESOLVED = {"burst": (0.55, 0.005), "chirp": (0.2, 0.002), "chirp+wavelets": (0.25, 0.002)}
UNRESOLVED_SCATTER = 0.8


class Quality:
    def __init__(self, segment: Segment, signal: Waveforms) -> None:
        self.segment, self.signal = segment, signal
        self.whitened = signal.estimate * segment.weight
        self.energy = inner(self.whitened, self.whitened)
        weight = segment.weight.astype(np.float32)
        estimate = self.whitened.astype(np.complex64)
        errors = (draw * weight - estimate for draw in signal.draws)
        # Each draw's offset from the estimate: its part along the estimate, and its SNR².
        self.along, self.scatter = np.array(
            [(inner(estimate, one), inner(one, one)) for one in errors]
        ).T

    @property
    def bins(self) -> float:
        """The posterior's variance in noise units, which counts the degrees of freedom fitted."""
        return float(self.scatter.mean())

    def snrs(self) -> tuple[float, tuple[float, ...]]:
        """Of the network and of each detector: the matched-filter SNR, less the fitted noise."""
        energies = np.array([inner(row, row) for row in self.whitened]) + 1e-300
        matches = np.array(
            [
                max(inner(*rows), 0)
                for rows in zip(self.whitened, self.segment.whitened, strict=True)
            ]
        )
        own = np.maximum(matches**2 / energies - self.bins * energies / energies.sum(), 0)
        return float(np.sqrt(own.sum())), tuple(np.sqrt(own).tolist())

    def fidelity(self, priors: list[str], rng: np.random.Generator) -> Fidelity:
        """`priors` names the one behind each draw."""
        per_bin, share = np.array([UNRESOLVED[name] for name in priors]).T
        scatter = np.exp(UNRESOLVED_SCATTER * rng.standard_normal((20, len(priors))))
        missed = (per_bin * self.bins + share * self.energy) * scatter
        sizes = self.energy + 2 * self.along + self.scatter + missed
        overlaps = np.minimum((self.energy + self.along) / np.sqrt(self.energy * sizes + 1e-300), 1)
        return Fidelity(float(overlaps.mean()), *np.quantile(overlaps, [0.05, 0.95]).tolist())

    def span(self, limits: Interval) -> Interval:
        """The times that hold the estimate, both as strain and as SNR."""
        grid = self.segment.grid
        # Filling the notches at the noise's lines keeps their ringing out of the span.
        weight = maximum_filter1d(
            self.segment.weight, max(3, len(grid.frequencies) // 256), axis=-1
        )
        spans, allowed = [], (grid.times >= limits[0]) & (grid.times <= limits[1])
        for scale, energy in [
            (weight, self.energy),
            (1 / np.abs(self.signal.estimate).max(initial=1e-300), 1.0),
        ]:
            envelope = (
                np.abs(fft.ifft(self.signal.estimate * scale * grid.delay(-grid.start), grid.size))
                ** 2
            )
            spans.append(
                bulk(grid.times[allowed], envelope.sum(axis=0)[allowed], negligible_share(energy))
            )
        return min(span[0] for span in spans), max(span[1] for span in spans)
