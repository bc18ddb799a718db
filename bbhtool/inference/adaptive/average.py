"""Average waveforms over sampled shapes and responses, each solved exactly on the full data."""

from collections.abc import Callable, Sequence

import numpy as np

from bbhtool import gaussian
from bbhtool.arrays import smooth_step
from bbhtool.data.segment import Grid
from bbhtool.inference.adaptive.fit import Shape, bulk
from bbhtool.inference.adaptive.streams import Data, phasor
from bbhtool.models.reconstruction import Waveforms
from bbhtool.models.response import Response
from bbhtool.series import Array, Interval

Output = Callable[[Response], tuple[Array, Array]]
"""The gains (row, waveform) and delays (row,) with which to write a source's waveforms."""

FADE = 0.75  # a waveform fades to zero within this factor outside the frequencies that it fills
NEGLIGIBLE_ENERGY = 0.1  # SNR²
NEGLIGIBLE_SHARE = 1e-3


def in_detectors(response: Response) -> tuple[Array, Array]:
    return response.patterns, response.delays


def at_centre(psi: float) -> Output:
    """h+ and hx at the Earth's centre, in the frame turned by the polarization angle `psi`."""
    cos, sin = np.cos(2 * psi), np.sin(2 * psi)

    def output(response: Response) -> tuple[Array, Array]:
        assert response.ellipse is not None
        return np.array([[cos, sin], [-sin, cos]]) @ response.ellipse, np.full(
            2, response.centre_delay
        )

    return output


def average(
    data: Data,
    grid: Grid,
    band: Interval,
    samples: Sequence[tuple[Shape, Response]],
    output: Output,
    draws: int,
    rng: np.random.Generator,
) -> Waveforms:
    """The posterior mean and draws, which fade to zero outside `band`."""
    written = slice(*np.searchsorted(grid.frequencies, [FADE * band[0], band[1] / FADE]))
    frequencies = grid.frequencies[written]
    top = min(band[1] / FADE, grid.frequencies[-1])
    fade = smooth_step((frequencies / band[0] - FADE) / (1 - FADE))
    fade *= smooth_step((top - frequencies) / max(top - band[1], data.step))
    data = data.between(frequencies[0], frequencies[-1])
    first = int(np.searchsorted(frequencies, data.frequencies[0] - data.step / 2))
    scale = (fade * data.unit).astype(np.float32)
    rows = len(output(samples[0][1])[1])
    estimate = np.zeros((rows, len(grid.frequencies)), complex)
    drawn = np.zeros((draws, *estimate.shape), np.complex64)
    for index, (shape, response) in enumerate(samples):
        basis = shape.basis(frequencies)
        equations = data.collapse(response).equations(
            basis[:, first : first + len(data.frequencies)], shape.variances
        )
        posterior = gaussian.solve(*equations)
        slots = drawn[index :: len(samples), :, written]
        amplitudes = np.vstack([posterior.mean, posterior.draw(rng, len(slots))])
        gains, delays = output(response)
        mixing = gains @ amplitudes.reshape(len(amplitudes), -1, len(basis))
        waves = (mixing.astype(np.complex64).reshape(-1, len(basis)) @ basis).reshape(
            len(amplitudes), rows, -1
        )
        waves *= phasor(np.outer(2 * np.pi * delays, frequencies)) * scale
        estimate[:, written] += waves[0]
        slots[...] = waves[1:]
    return Waveforms(estimate / len(samples), drawn)


def filled_band(data: Data, samples: Sequence[tuple[Shape, Response]]) -> Interval:
    """The frequencies outside which the posterior holds no SNR worth the name.

    Below them a waveform is pure extrapolation, and yet would dominate the strain.
    """
    spread = np.zeros(len(data.frequencies))
    for shape, response in samples:
        stream = data.collapse(response)
        waveform = shape.mean_waveform(stream)
        spread += (waveform.conj() * stream.weigh(waveform)).real.sum(axis=0) / len(samples)
    low, high = bulk(data.frequencies, spread, negligible_share(spread.sum()))
    return low, max(high, low + 4 * data.step)


def negligible_share(energy: float) -> float:
    """The part of a signal of this SNR² that can be left out unnoticed."""
    return min(NEGLIGIBLE_SHARE, NEGLIGIBLE_ENERGY / max(energy, 1e-9))
