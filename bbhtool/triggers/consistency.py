"""How much likelier two detectors' delay, phases and amplitudes are for a wave than for chance."""

import numpy as np
from scipy import ndimage

from bbhtool.detectors.geometry import Network
from bbhtool.series import Array

SOURCES = 100_000
DELAY_STEP = 5e-4  # seconds
PHASES = 32  # a power of two
RATIO_STEP, RATIO_REACH = 0.125, 3.0  # of the log of the ratio of the two responses
SCATTER = 0.25  # of the measured phase and log ratio, for SNRs of 5 or 6
STRAY = 0.01  # the share of waves that fit no direction, through noise or a poor template
NODES = np.linspace(-1.8, 1.8, 5)  # of the error in the delay, in standard deviations
_PER_RADIAN = PHASES / (2 * np.pi)


class Consistency:
    """The density of waves in (delay, phase difference, log amplitude ratio) for two detectors.

    Sources are isotropic, with any inclination, and weighted by the volume in which they are
    seen. The density integrates to one for detectors with the same arms, and to less for others.
    """

    def __init__(self, network: Network, first: int, second: int) -> None:
        rng = np.random.default_rng(0)
        ra, psi = rng.uniform(0, 2 * np.pi, (2, SOURCES))
        sine, cosine = rng.uniform(-1, 1, (2, SOURCES))
        ra, dec = ra + network.sidereal_time, np.arcsin(sine)  # fixed to the Earth
        amplitudes = np.stack([(1 + cosine**2) / 2, -1j * cosine], axis=-1)
        response = np.sum(network.patterns(ra, dec, psi) * amplitudes[:, None], axis=-1)
        delays = network.delays(ra, dec)
        ratio = response[:, second] / response[:, first]
        volume = np.abs(response[:, [first, second]]) ** 3

        self.light_time = float(network.light_times[first, second])
        self._middle = int(self.light_time / DELAY_STEP) + 5
        self._shape = 2 * self._middle + 1, PHASES, 2 * round(RATIO_REACH / RATIO_STEP) + 1
        delay = delays[:, second] - delays[:, first]
        cells = self._cells(delay / DELAY_STEP, np.angle(ratio) * _PER_RADIAN, _ratio_cell(ratio))
        weights = np.sqrt(volume.prod(axis=1)) / volume.mean(axis=1).sum()
        counts = np.bincount(cells, weights, np.prod(self._shape)).reshape(self._shape)
        steps = np.array([DELAY_STEP, 2 * np.pi / PHASES, RATIO_STEP])
        widths = np.array([DELAY_STEP, SCATTER, SCATTER]) / steps
        smooth = ndimage.gaussian_filter(counts, widths, mode=["constant", "wrap", "constant"])
        smooth[[0, -1]] = 0
        self._density = (smooth.ravel() / steps.prod()).astype(np.float32)
        self._stray = STRAY / ((2 * self.light_time + 0.01) * 2 * np.pi * 2 * RATIO_REACH)
        self.ceiling = float(np.log(2 * np.pi * (self._density.max() + self._stray)))

    def ln_ratio(self, delay: Array, ratio: Array, frequency: Array, error: Array) -> Array:
        """The log of the density, in 1/s, over that of a phase difference that is chance.

        `ratio` is the second detector's complex SNR over the first's, each over its sensitivity.
        An `error` in the `delay` turns the phase with it, at the template's mean `frequency`.
        """
        density = np.full(len(delay), self._stray, np.float32)
        weights, size = np.exp(-(NODES**2) / 2), _ratio_cell(ratio)
        delay, slip = (
            (delay / DELAY_STEP).astype(np.float32),
            (error / DELAY_STEP).astype(np.float32),
        )
        phase = (np.angle(ratio) * _PER_RADIAN).astype(np.float32)
        turn = (PHASES * frequency * error).astype(np.float32)
        for node, weight in zip(NODES.tolist(), (weights / weights.sum()).tolist(), strict=True):
            cells = self._cells(delay - node * slip, phase - node * turn, size)
            density += weight * self._density.take(cells)
        return np.log(2 * np.pi * density)

    def _cells(self, delay: Array, phase: Array, size: Array) -> Array:
        """Flat indices, for a delay and a phase that are counted in cells."""
        row = np.clip(delay + (self._middle + 0.5), 0, 2 * self._middle).astype(np.int32)
        column = np.rint(phase).astype(np.int32) & (PHASES - 1)
        return (row * PHASES + column) * self._shape[2] + size


def _ratio_cell(ratio: Array) -> Array:
    ln_size = np.clip(np.log(np.abs(ratio)), -RATIO_REACH, RATIO_REACH)
    return np.rint((ln_size + RATIO_REACH) / RATIO_STEP).astype(np.int32)
