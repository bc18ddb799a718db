"""The likelihood of chirps near a reference, on a few hundred frequencies.

Dividing by the reference's phase leaves a function that varies slowly, because every track of the
wave lies near the reference's in time. It can then be interpolated between nodes, and each sum
over the data's frequencies becomes a sum over the nodes. This is relative binning (Zackay, Dai
and Venumadhav, arXiv:1806.08792), with polynomials of high order and room for the harmonics.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from bbhtool.arrays import phasor, smooth_step, squared
from bbhtool.inference.likelihood import NetworkLikelihood, Stream
from bbhtool.inference.source import SourceResponse
from bbhtool.models.chirp import carrier, structure
from bbhtool.models.chirp.carrier import TIME
from bbhtool.models.region import Region
from bbhtool.probability import bulk
from bbhtool.series import Array, Interval

TAPS = np.arange(-3, 5)
LAGRANGE = np.linalg.inv(np.vander(TAPS, increasing=True))  # (power, tap)
NODES_PER_CYCLE = 3.6
EARLIEST_TRACK = 5.0  # how far a harmonic may lead the carrier, over the time left to the merger
LONGEST_LEAD = (0.15, 0.5), (3.0, 1.3)  # and at most, in seconds, by the mass ratio
RINGDOWNS = 2.6  # the highest frequency, over the ringdown's
MERGED = 1.2  # above this the reference's delay is held constant
FADE = 0.85  # the share of the lowest frequency at which the wave has faded out


class Heterodyne:
    """`data` is the likelihood on the nodes, for strain over the reference's phase and delays."""

    def __init__(
        self,
        data: NetworkLikelihood,
        region: Region,
        reference: Array,
        response: SourceResponse,
        cosines: int,
    ) -> None:
        self.reference, self.response, self.region = reference, response, region
        self.ringdown = ringdown = float(carrier.ringdown_frequency(reference))
        low, high = data.frequencies[[0, -1]]
        self.top = max(min(high, RINGDOWNS * ringdown), 2 * low)
        self.fine = fine = np.geomspace(0.5 * low, 1.5 * self.top, 500)
        self.ln_amplitude, self.phase = carrier.evaluate(reference, fine)
        self.arrival = self._rising(carrier.arrival(reference, fine))
        # A track that starts before the data does is faded in.
        earliest = min(region.limits[0], reference[TIME] - 4 * region.tolerance)
        self.start = min(float(np.interp(earliest, self.arrival, fine)), self.top / 3)
        held = np.cumsum(squared(response.gains[:, 0]) @ data.power, dtype=float)
        self.power = np.gradient(np.interp(fine, data.frequencies, held)) * self._fade(fine) ** 2
        spread = self.power * np.exp(2 * self.ln_amplitude)
        self.spread = spread / (spread.sum() + 1e-300)
        smooth = np.convolve(self.spread, np.hanning(41) / 20, "same")
        self.fraction = np.cumsum(smooth) / (smooth.sum() + 1e-300)
        lead = EARLIEST_TRACK * np.maximum(reference[TIME] - self.arrival, 0)
        self.window = 0.5 * region.tolerance + 4 / ringdown + 3 / fine
        longest = np.interp(np.exp(reference[carrier.RATIO]), *LONGEST_LEAD) * region.stretch
        self.window += lead / np.hypot(1, lead / longest)
        self.window += cosines / 2 * np.gradient(self.fraction, fine)
        self.positions = np.cumsum(NODES_PER_CYCLE * self.window * np.gradient(fine))
        first, last = np.interp([FADE * max(low, self.start), self.top], fine, self.positions)
        self.first = int(first) + TAPS[0]
        self.nodes = np.interp(
            np.arange(self.first, int(last) + TAPS[-1] + 1), self.positions, fine
        )
        self.data = self._summarise(data)

        early = np.geomspace(
            self.nodes[0], ringdown / 2, int(6 * max(np.log(ringdown / 2 / self.nodes[0]), 0)) + 2
        )
        late = ringdown * np.append(np.linspace(0.58, 1.7, 15), [2.0, 2.4, 3.0, 3.9])
        self.knots = np.append(
            early[:-1] if early[0] < early[-1] else [], np.append(ringdown / 2, late)
        )
        self.interpolate = CubicSpline(self.knots, np.eye(len(self.knots)))
        self.spline = self.interpolate(np.minimum(self.nodes, self.knots[-1])).T
        self.knot_shares = self.spread @ self.interpolate(np.clip(fine, *self.knots[[0, -1]]))
        self.knot_phase = carrier.evaluate(reference, self.knots)[1]
        self.node_phase = carrier.evaluate(reference, self.nodes)[1] - self.reference_phase(
            self.nodes
        )

    def _rising(self, arrival: Array) -> Array:
        return np.minimum.accumulate(np.minimum(arrival, self.reference[TIME])[::-1])[
            ::-1
        ] + 1e-9 * self.region.tolerance * np.arange(len(arrival))

    def _fade(self, frequencies: Array) -> Array:
        return smooth_step((frequencies / self.start - 1) / 0.08)

    def reference_phase(self, frequencies: Array) -> Array:
        below = np.minimum(frequencies, MERGED * self.ringdown)
        beyond = 2 * np.pi * self.reference[TIME] * (frequencies - below)
        return carrier.evaluate(self.reference, below)[1] + beyond

    def _kernel(self, frequencies: Array) -> sparse.csr_array:
        """Interpolates from the nodes to `frequencies`."""
        position = np.interp(frequencies, self.fine, self.positions) - self.first
        index = np.clip(position.astype(int), -TAPS[0], len(self.nodes) - TAPS[-1] - 1)
        offset = position - index
        weights = np.vander(offset, len(TAPS), increasing=True) @ LAGRANGE
        weights *= ((offset >= 0) & (offset <= 1))[:, None]
        starts = np.arange(len(frequencies) + 1) * len(TAPS)
        parts = weights.ravel(), (index[:, None] + TAPS).ravel(), starts
        return sparse.csr_array(parts, (len(frequencies), len(self.nodes)))

    def _carriers(self, frequencies: Array, delays: Array) -> Array:
        phase = self.reference_phase(frequencies) + 2 * np.pi * np.outer(delays, frequencies)
        return phasor(phase) * self._fade(frequencies).astype(np.float32)

    def _summarise(self, data: NetworkLikelihood) -> NetworkLikelihood:
        used = slice(0, int(np.searchsorted(data.frequencies, self.top)))
        frequencies = data.frequencies[used]
        back, kernel = (
            self._carriers(frequencies, self.response.delays).conj(),
            self._kernel(frequencies),
        )
        rows = np.vstack([data.matched[:, used] * back, data.absorbed[:, used] * back[data.owners]])
        summed = (kernel.T @ np.ascontiguousarray(rows.T, complex).view(float)).view(complex).T
        summed = np.ascontiguousarray(summed, data.matched.dtype)
        fine = (data.power[:, used] * squared(back)).T
        # At the band's edges the kernel's negative lobes would leave less power than noise.
        power = np.maximum(kernel.T @ fine, kernel.power(2).T @ fine).T
        power = np.ascontiguousarray(power, data.power.dtype)
        matched, absorbed = summed[: len(data)], summed[len(data) :]
        return NetworkLikelihood(
            self.nodes, matched, power, absorbed, data.owners, data.unit
        ).compact()

    def expand(self, values: Array, frequencies: Array, delays: Array) -> Array:
        """Spectra (..., row, frequency) from `values` on the nodes, with each row delayed."""
        kernel = self._kernel(frequencies).astype(np.float32)
        columns = np.ascontiguousarray(values.reshape(-1, len(self.nodes)).T, np.complex64)
        spectra = (kernel @ columns.view(np.float32)).view(np.complex64).T
        spectra = np.ascontiguousarray(spectra).reshape(*values.shape[:-1], -1)
        spectra *= self._carriers(frequencies, delays) * smooth_step(
            (1 - frequencies / self.top) / 0.02
        ).astype(np.float32)
        return spectra

    def carriers(self, parameters: Array) -> tuple[Array, Array]:
        """Carriers (..., node), and their phase (..., knot) less the reference's."""
        ln_amplitude, phase = carrier.evaluate(parameters, self.knots)
        change = phase - self.knot_phase
        # A constant phase is the amplitude's business, and would turn one track against another.
        change -= (change @ self.knot_shares)[..., None]
        found = phasor(change @ self.spline + self.node_phase)
        found *= np.exp(np.clip(ln_amplitude @ self.spline, -30, 30).astype(np.float32))
        return found.astype(self.data.matched.dtype, copy=False), change

    def relative(self, response: SourceResponse) -> SourceResponse:
        """With the delays that `data` already holds taken out."""
        return SourceResponse(
            response.gains,
            response.delays - self.response.delays,
            response.ellipses,
            response.centre_delay,
            response.ln_odds,
        )

    @cached_property
    def stream(self) -> Stream:
        return self.data.collapse(self.relative(self.response))

    def extent(self, share: float) -> tuple[Interval, Interval]:
        """The times and the frequencies that leave out this share of the carrier's SNR²."""
        low = max(bulk(self.fine, self.spread, share)[0], self.start)
        start = float(np.interp(FADE * max(low, self.start / FADE), self.fine, self.arrival))
        return (start, self.reference[TIME] + 8 / self.ringdown), (low, self.top)

    def track(self, track: structure.SideTrack) -> tuple[Array, Array]:
        """The elements (element, node), and the map (knot, node) of a change of phase onto them."""
        own, nodes = track.frequencies, self.nodes
        slopes = np.diff(own) / np.diff(self.fine)
        source = np.interp(nodes, own, self.fine)
        # Past the merger the carrier's phase means nothing, and neither does its amplitude.
        phase = np.append(0, np.cumsum(np.diff(self.reference_phase(self.fine)) * slopes))
        arrival = np.interp(source, self.fine, self.arrival)
        lead = np.abs(arrival - np.interp(nodes, self.fine, self.arrival))
        size = np.exp(np.interp(source, self.fine, self.ln_amplitude)) / np.sqrt(
            np.interp(nodes, own[1:], slopes)
        )
        size *= smooth_step((1.2 - lead / np.interp(nodes, self.fine, self.window)) / 0.4)
        size *= self._fade(source) * smooth_step((source / nodes[0] - 1) / 0.1) * (nodes < own[-1])
        envelopes = np.array([np.interp(nodes, own, row) for row in track.envelopes])
        elements = (
            envelopes * size * phasor(np.interp(nodes, own, phase) - self.reference_phase(nodes))
        )
        changes = self.interpolate(np.clip(source, self.knots[0], self.knots[-1]))
        steps = (
            np.diff(changes, axis=0)
            * (np.diff(nodes) / (np.diff(source) + 1e-12 * nodes[0]))[:, None]
        )
        mapping = np.vstack([np.zeros(len(self.knots)), np.cumsum(steps, axis=0)])
        spread = squared(elements[0]) * self.stream.total_power
        return elements, (mapping - spread @ mapping / (spread.sum() + 1e-300)).T
