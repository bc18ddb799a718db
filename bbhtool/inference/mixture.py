"""Draws from the whole posterior, in which every mode has its weight, as spectra of strain."""

from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import phasor, smooth_step, squared
from bbhtool.data.layout import hull
from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Direction
from bbhtool.detectors.skymap import SkyMap
from bbhtool.inference.density import Waves
from bbhtool.inference.evidence import Evidence, Weighed
from bbhtool.inference.heterodyne import FADE, Window
from bbhtool.inference.sampling.mode import ENOUGH, Mode
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky import estimate
from bbhtool.models import wavelets
from bbhtool.models.reconstruction import Sampling, Waveforms
from bbhtool.models.source import DEC, RA
from bbhtool.models.state import WAVE, States
from bbhtool.probability import bulk, resample, shares
from bbhtool.series import Array, Interval

NEGLIGIBLE_SQUARED_SNR, NEGLIGIBLE_SHARE = 0.1, 1e-3
STATES = 100  # that are solved; further draws differ from them in their amplitudes
POLARIZATION_STATES = 32
SKY_SAMPLES = 256


def negligible_share(squared_snr: float) -> float:
    """The part of a signal of this SNR² that can be left out unnoticed."""
    return min(NEGLIGIBLE_SHARE, NEGLIGIBLE_SQUARED_SNR / max(squared_snr, 1e-9))


@dataclass(frozen=True)
class Component:
    """One mode's share of the draws."""

    peak: Weighed
    mode: Mode
    ln_weights: Array  # of the mode's samples
    draws: int

    def states(self, count: int) -> States:
        return self.mode.states[resample(self.ln_weights, count, self.mode.rng)]


class Mixture:
    """Draws lie on the shortest part of the segment's grid that holds them."""

    def __init__(self, evidence: Evidence, setting: Setting, segment: Segment, draws: int) -> None:
        self.segment, self.setting, self.rng, self.draws = segment, setting, setting.rng, draws
        sampled = np.array([peak.mode is not None for peak in evidence.peaks])
        ln_masses = np.where(sampled, evidence.ln_masses, -np.inf)
        counts = np.bincount(resample(ln_masses, draws, self.rng), minlength=len(sampled))
        self.components = [
            Component(peak, peak.mode, peak.ln_weights, int(count))
            for peak, count in zip(evidence.peaks, counts, strict=True)
            if count and peak.mode and peak.ln_weights is not None
        ]
        self.best = max(self.components, key=lambda component: component.draws)
        self._states = [own.states(self._distinct(own, STATES)) for own in self.components]
        self._waves = [
            self._solve(*pair) for pair in zip(self.components, self._states, strict=True)
        ]
        self._strains = [
            own.mode.density.strain(waves)
            for own, waves in zip(self.components, self._waves, strict=True)
        ]
        spans, bands = zip(
            *map(self._extent, self.components, self._states, self._strains), strict=True
        )
        self.grid = segment.grid.around(setting.region.padded(hull(*spans), 0.5))
        band = hull(*bands)
        self._inside = slice(*np.searchsorted(self.grid.frequencies, [FADE * band[0], band[1]]))
        frequencies = self.grid.frequencies[self._inside]
        # Below the frequencies that hold SNR a wave is a guess, and yet would fill the strain.
        self._fade = smooth_step((frequencies / band[0] - FADE) / (1 - FADE)) * setting.data.unit

    @property
    def sampling(self) -> Sampling:
        """The draws' effective number, given each mode's share of them."""
        variance = sum(
            (own.draws / self.draws) ** 2 / own.mode.effective_samples for own in self.components
        )
        return Sampling(1 / variance, 1 / variance >= ENOUGH / 2)

    @property
    def delays(self) -> Array:
        """The median arrival time in each detector, after the first's."""
        delays = np.concatenate([waves.delays for waves in self._waves])
        return np.median(delays - delays[:, :1], axis=0)

    def signal(self) -> Waveforms:
        """The wave in the detectors."""
        return self._expanded(self._strains, np.ones(1))

    def polarizations(self, toward: Direction) -> Waveforms:
        """h+ and hx at the Earth's centre, for a source in this direction."""
        network = self.setting.prior.network
        assert network is not None
        cos, sin = np.cos(2 * toward.psi), np.sin(2 * toward.psi)
        turn, turned = np.array([[cos, sin], [-sin, cos]], np.complex64), []
        for own in self.components:
            states = own.mode.toward(own.states(self._distinct(own, POLARIZATION_STATES)), toward)
            turned.append(turn @ self._solve(own, states).polarizations)
        delay = -network.delays(toward.ra, toward.dec).mean()
        return self._expanded(
            turned, phasor(2 * np.pi * delay * self.grid.frequencies[self._inside])
        )

    def sky_map(self) -> SkyMap:
        tilings = []
        for own in self.components:
            assert own.mode.proposal.sources is not None
            rows = resample(own.ln_weights, min(SKY_SAMPLES, 32 + 4 * own.draws), self.rng)
            sources, pixels = own.mode.states.sources[rows], own.mode.proposal.sources.pixels
            tilings.append(
                estimate.estimate(pixels, sources[:, RA], sources[:, DEC], own.mode.groups[rows])
            )
        return estimate.sky_map(tilings, shares(np.log([own.draws for own in self.components])))

    def _distinct(self, component: Component, most: int) -> int:
        """How many of a component's states are solved. Large states take long, and differ less."""
        most = int(
            np.clip(2e4 / component.mode.density.functions(component.mode.states).max(), 16, most)
        )
        return int(np.ceil(component.draws * min(most / self.draws, 1)))

    def _solve(self, component: Component, states: States) -> Waves:
        return component.mode.density.waves(states, -(-component.draws // len(states)), self.rng)

    def _extent(
        self, component: Component, states: States, strain: Array
    ) -> tuple[Interval, Interval]:
        """The times and the frequencies outside which a component's waves hold nothing."""
        heterodyne, prior = component.mode.density.heterodyne, self.setting.prior
        spread = (squared(strain[1]).mean(axis=0) * heterodyne.nodes.inverse_psd).sum(
            axis=0
        ) + 1e-300
        low = bulk(heterodyne.nodes.frequencies, spread, negligible_share(spread.sum()))[0]
        low = max(low, heterodyne.window.band[0])
        window = heterodyne.window
        if states.has_chirp:
            known = states.wavelets[0, states.owners[0] == WAVE] if len(states) else wavelets.NONE
            window = Window.around(prior, states.chirps[0], known, 0.0, lead=0.1)
        start, end = window.span(low)
        return (max(start, window.data_start), end), (low, heterodyne.window.band[1])

    def _expanded(self, values: list[Array], factor: Array) -> Waveforms:
        """From each component's mean and draws (1 + draws, state, row, node), times `factor`."""
        grid, inside = self.grid, self._inside
        rows, size = values[0].shape[2], len(grid.frequencies)
        estimate = np.zeros((rows, size), complex)
        draws, order = (
            np.zeros((self.draws, rows, size), np.complex64),
            self.rng.permutation(self.draws),
        )
        factor = (factor * self._fade).astype(np.complex64)
        for component, own in zip(self.components, values, strict=True):
            drawn = own[1:].reshape(-1, *own.shape[2:])[: component.draws]
            both = np.concatenate([own[0].mean(axis=0)[None], drawn])
            spectra = component.mode.density.heterodyne.expand(both, grid.frequencies[inside])
            spectra *= factor
            estimate[:, inside] += spectra[0].astype(complex) * (component.draws / self.draws)
            draws[order[: component.draws], :, inside], order = (
                spectra[1:],
                order[component.draws :],
            )
        return Waveforms(self.segment.grid.from_part(estimate, grid), draws, grid)
