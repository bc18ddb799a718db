"""A coarse dictionary of wavelets, correlated with the data at every time by FFT."""

import numpy as np
from scipy import fft

from bbhtool.inference.adaptive.burst import chirplets, cluster
from bbhtool.inference.adaptive.burst.chirplets import CHIRP, FREQUENCY, TIME, VARIANCE, WIDTH
from bbhtool.inference.adaptive.burst.cluster import ClusterPrior
from bbhtool.series import Array

# For each width σ, the stretches β σ² tried in both directions, and the bends q that they take.
FAMILIES = {
    0.035: ((), ()),
    0.08: ((), ()),
    0.16: ((2.5,), (0.5,)),
    0.32: ((2, 4.5, 7, 10, 13), (-1.2, 1.2)),
    0.64: ((1.5, 3.5, 6), (-1.2, 0.5)),
}
SPACING = 1.3  # between frequencies, in σ


class Dictionary:
    """Wavelets centred on time zero, for evenly spaced `frequencies`."""

    def __init__(self, frequencies: Array, prior: ClusterPrior) -> None:
        low, high = np.log(prior.band)
        step = frequencies[1] - frequencies[0]
        rows = []
        for width, (stretches, bends) in FAMILIES.items():
            chirps = [(0.0, 0.5)] + [
                (sign * s / width**2, q) for s in stretches for q in bends for sign in (1, -1)
            ]
            count = int((high - low) / (SPACING * width)) + 1
            for centre in low + (np.arange(count) + 0.5) * (high - low) / count:
                if width * np.exp(centre) > step / 2 or width == max(FAMILIES):
                    rows += [
                        (0.0, centre, np.log(width), *chirp, np.log(cluster.TYPICAL_VARIANCE))
                        for chirp in chirps
                    ]
        self.parameters = np.array(rows)
        self.conjugates = chirplets.spectra(self.parameters, frequencies).conj()
        self.squares = np.abs(self.conjugates) ** 2
        self.size = fft.next_fast_len(len(frequencies))
        spacing = 1 / (self.size * step)
        self.lags = np.arange(
            np.ceil(prior.times[0] / spacing), prior.times[1] // spacing + 1
        ).astype(int)
        if len(self.lags) < 2:
            self.lags = round(prior.times[0] / spacing) + np.arange(2)
        self.times = self.lags * spacing
        # The prior's mass in the cell that each entry stands for, apart from its place.
        width, stretch = (
            np.exp(self.parameters[:, WIDTH]),
            self.parameters[:, CHIRP] * np.exp(2 * self.parameters[:, WIDTH]),
        )
        self.ln_shares = (
            cluster.ln_own(self.parameters)
            - 2 * np.log(width)
            - self.parameters[:, FREQUENCY]
            + np.log1p(stretch**2) / 4
        )

    def energies(self, matched: Array, power: Array) -> Array:
        """SNR² (wavelet, time) in one stream."""
        series = fft.ifft(
            self.conjugates * matched.astype(np.complex64),
            self.size,
            norm="forward",
            overwrite_x=True,
        )
        energy = np.abs(series)[:, self.lags % self.size] ** 2
        norms = self.squares @ power.astype(np.float32)
        # The floor keeps out wavelets that lie where the detector is blind.
        return energy / np.maximum(norms, 1e-6 * norms.max() + 1e-30)[:, None]

    def wavelet(self, row: int, time: float, energy: float) -> Array:
        parameters = self.parameters[row].copy()
        parameters[TIME], parameters[VARIANCE] = time, np.log(max(energy / 3, 5))
        return parameters
