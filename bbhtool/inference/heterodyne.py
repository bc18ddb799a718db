"""The likelihood of waves inside a time-frequency window, on a few hundred frequencies.

A track that passes each frequency near the window's middle varies slowly once the middle's phase
is divided out. It can then be interpolated between nodes, and each sum over the data's frequencies
becomes a sum over the nodes. This is relative binning (Zackay, Dai and Venumadhav,
arXiv:1806.08792), with polynomials of high order and room for harmonics and wavelets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import CubicSpline

from bbhtool.arrays import phasor, smooth_step, squared
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.models import wavelets
from bbhtool.models.chirp import template
from bbhtool.models.glitch import NoiseFloor
from bbhtool.models.nodes import Nodes
from bbhtool.models.prior import Prior
from bbhtool.models.wavelets import FREQUENCY, TIME, VARIANCE, WIDTH
from bbhtool.series import Array, Interval

TAPS = np.arange(-5, 7)
LAGRANGE = np.linalg.inv(np.vander(TAPS - 0.5, increasing=True))  # (power, tap)
NODES_PER_CYCLE = 3.3  # at the window's edge, for an SNR up to `ORDINARY_SNR`
ORDINARY_SNR = 30.0
STEPS = 700  # on which the window is tabulated
EARLIEST_TRACK = 5.0  # how far a harmonic may lead the template, over the time left to the merger
LONGEST_LEAD = (0.15, 0.5), (2.5, 1.0)  # and at most, in seconds, by the mass ratio
LONGEST_HALO = 1.5  # seconds
RINGDOWNS = 2.5  # a chirp's highest frequency, over its ringdown's
FADE = 0.85  # the share of the lowest frequency at which a wave has faded out


@dataclass(frozen=True)
class Window:
    """The times, at each of many frequencies, that a mode's wave and glitches may fill."""

    frequencies: Array
    earliest: Array
    latest: Array
    band: Interval
    data_start: float

    @classmethod
    def around(
        cls, prior: Prior, chirp: Array | None, known: Array, snr: float, lead: float = 1.0
    ) -> "Window":
        """For a chirp and wavelets like these. `lead` scales the room for the chirp's harmonics."""
        region, (low, high) = prior.region, prior.region.band
        frequencies = np.geomspace(0.3 * low, 1.6 * high, STEPS)
        room = 0.3 * region.time_scale + 3 / frequencies
        room += prior.network.light_times.max() if prior.network else 0
        spans, bands, start = [], [], region.limits[0]
        if chirp is not None:
            start = min(start, chirp[template.TIME] - 4 * region.time_scale)
            span, band = _around_chirp(prior, chirp, frequencies, start, snr, lead)
            spans, bands = [span], [band]
        if len(known):
            loudest = known[known[:, VARIANCE].argmax(), TIME]
            spans += [] if spans else [np.full((2, STEPS), loudest)]
            spans.append(_around_wavelets(known, frequencies, LONGEST_HALO * region.stretch))
            bands.append((FADE * low, 1.5 * wavelets.highest(known)))
        earliest, latest = np.min(spans, axis=0)[0], np.max(spans, axis=0)[1]
        if len(known):
            earliest, latest = -_smoothed_above(-earliest), _smoothed_above(latest)
        lowest, top = min(band[0] for band in bands), max(band[1] for band in bands)
        top = min(max(top, 2 * lowest), high)
        return cls(frequencies, earliest - room, latest + room, (min(lowest, top / 2), top), start)

    def span(self, lowest: float) -> Interval:
        """The times that it holds above this frequency."""
        kept = (self.frequencies >= min(lowest, self.band[1] / 2)) & (
            self.frequencies <= self.band[1]
        )
        return float(self.earliest[kept].min()), float(self.latest[kept].max())


def _around_chirp(
    prior: Prior, chirp: Array, frequencies: Array, start: float, snr: float, lead: float
) -> tuple[Array, Interval]:
    region, peak = prior.region, chirp[template.TIME]
    ringdown = float(template.ringdown_frequency(chirp))
    arrival = np.minimum.accumulate(np.minimum(template.arrival(chirp, frequencies), peak)[::-1])[
        ::-1
    ]
    first = frequencies[np.searchsorted(arrival, start)]
    left = peak - np.maximum(arrival, start + 0.5 * (start - peak))
    longest = np.interp(np.exp(chirp[template.RATIO]), *LONGEST_LEAD) * region.stretch * lead
    before, after = EARLIEST_TRACK * left, left
    # The modulations spread a track in time, most of all where its SNR is gathered.
    spread = np.clip(snr / 6 + 1, 3.5, 20) / np.hypot(frequencies, 3 * region.band[0])
    room = spread + 3 / ringdown
    earliest = peak - left - room - before / np.hypot(1, before / longest)
    latest = peak - left + room + after / np.hypot(1, 2 * after / longest)
    return np.array([earliest, latest]), (max(FADE * region.band[0], first), RINGDOWNS * ringdown)


def _around_wavelets(known: Array, frequencies: Array, longest: float) -> Array:
    width = np.exp(known[:, WIDTH, None])
    offset = np.log(frequencies) - known[:, FREQUENCY, None]
    lag = wavelets.lag(known[:, None], offset.clip(-4 * width, 4 * width))
    core = np.abs(wavelets.lag(known[:, None], np.minimum(width, 0.6) * [-2, 2])).max(axis=-1)
    limit = np.clip(core, longest, 4 * longest)[:, None]
    lag = lag.clip(-limit, limit)
    room = 2.7 / (np.minimum(width, 0.4) * frequencies) + 0.6 * np.abs(lag)
    times, inside = known[:, TIME, None] + lag, np.abs(offset) < 4 * width + 0.01
    earliest = np.where(inside, times - room, np.inf).min(axis=0)
    return np.array([earliest, np.where(inside, times + room, -np.inf).max(axis=0)])


def _smoothed_above(times: Array) -> Array:
    """A smooth curve that stays above `times`."""
    kernel = np.hanning(15)
    return ndimage.convolve1d(ndimage.maximum_filter1d(times, 11), kernel / kernel.sum())


class Heterodyne:
    """`data` is the likelihood of functions that are evaluated on `nodes` alone."""

    def __init__(
        self, data: NetworkLikelihood, floors: Sequence[NoiseFloor], window: Window, snr: float
    ) -> None:
        # Nodes may not be closer than the data's own frequencies, which limits the window.
        step, fine = data.frequencies[1] - data.frequencies[0], window.frequencies
        middle, half = (window.latest + window.earliest) / 2, (window.latest - window.earliest) / 2
        half = np.minimum(half, 1 / (NODES_PER_CYCLE * step))
        self.window = window = replace(window, earliest=middle - half, latest=middle + half)
        # The error of interpolation falls as the twelfth power of the spacing, and counts as SNR².
        density = NODES_PER_CYCLE * max(snr / ORDINARY_SNR, 1) ** (1 / 5) * half
        self.positions = np.cumsum(np.minimum(density, 1 / step) * np.gradient(fine))
        first, last = np.interp(window.band, fine, self.positions)
        self.first = max(int(first) + TAPS[0], int(self.positions[0]) + 1)
        last = min(int(last) + TAPS[-1] + 1, int(self.positions[-1]))
        frequencies = np.interp(np.arange(self.first, last + 1), self.positions, fine)
        self.middle = CubicSpline(fine, np.pi * (window.earliest + window.latest)).antiderivative()
        self.node_phasors = phasor(self.middle(frequencies))
        self.data = self._summarise(data, frequencies)
        weights = sum(floor.inverse_psd(frequencies) for floor in floors) * np.gradient(frequencies)
        self.nodes = Nodes(
            frequencies,
            self.data.inverse_psd,
            np.array([floor(frequencies) for floor in floors]),
            np.interp(frequencies, fine, window.earliest),
            np.interp(frequencies, fine, window.latest),
            (weights / weights.max()).astype(np.float32),
            window.data_start,
        )

    def expand(self, values: Array, frequencies: Array) -> Array:
        """Spectra (..., frequency) from `values` (..., node). They are zero outside the band."""
        count = len(self.node_phasors)
        kernel = self._kernel(frequencies, count).astype(np.float32)
        slow = (values * self.node_phasors.conj()).reshape(-1, count)
        columns = np.ascontiguousarray(slow.T, np.complex64)
        spectra = (kernel @ columns.view(np.float32)).view(np.complex64).T
        spectra = np.ascontiguousarray(spectra).reshape(*values.shape[:-1], -1)
        fade = smooth_step((1.001 - frequencies / self.window.band[1]) / 0.02).astype(np.float32)
        spectra *= phasor(self.middle(frequencies)) * fade
        return spectra

    def _kernel(self, frequencies: Array, count: int) -> sparse.csr_array:
        """Interpolates from the `count` nodes to `frequencies`."""
        position = np.interp(frequencies, self.window.frequencies, self.positions) - self.first
        index = np.clip(position.astype(int), -TAPS[0], count - TAPS[-1] - 1)
        offset = position - index - 0.5
        weights = np.vander(offset.clip(-1, 1), len(TAPS), increasing=True) @ LAGRANGE
        weights *= (np.abs(offset) <= 0.5)[:, None]
        starts = np.arange(len(frequencies) + 1) * len(TAPS)
        parts = weights.ravel(), (index[:, None] + TAPS).ravel(), starts
        return sparse.csr_array(parts, (len(frequencies), count))

    def _summarise(self, data: NetworkLikelihood, nodes: Array) -> NetworkLikelihood:
        used = slice(0, int(np.searchsorted(data.frequencies, self.window.band[1])))
        frequencies = data.frequencies[used]
        kernel = self._kernel(frequencies, len(nodes))
        rows = np.vstack([data.overwhitened[:, used], data.marginalised[:, used]])
        rows *= phasor(-self.middle(frequencies))
        summed = (kernel.T @ np.ascontiguousarray(rows.T, complex).view(float)).view(complex).T
        summed = np.ascontiguousarray(summed * self.node_phasors, data.overwhitened.dtype)
        weights = data.inverse_psd[:, used].T
        # At the band's edges the kernel's negative lobes would leave less weight than noise.
        weights = np.maximum(kernel.T @ weights, kernel.power(2).T @ weights).T
        weights = np.ascontiguousarray(weights, data.inverse_psd.dtype)
        overwhitened, marginalised = summed[: len(data)], summed[len(data) :]
        # In a line's notch too, a glitch can imitate no more of a function than there is.
        for row in np.unique(data.owners):
            weights[row] = np.maximum(
                weights[row], squared(marginalised[data.owners == row]).sum(0)
            )
        return NetworkLikelihood(
            nodes, overwhitened, weights, marginalised, data.owners, data.unit
        ).compact()
