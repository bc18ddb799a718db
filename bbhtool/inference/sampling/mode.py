"""Sample one mode of the posterior, and estimate its evidence.

A first round of importance sampling says roughly what the mode is worth. If it matters, the
proposal adapts over further rounds, and every sample is weighed against all of them (Cornuet et
al., arXiv:0907.1254). That is enough for an ordinary binary. Otherwise Markov chains start from
those samples, and a bridge between the chains and the proposal gives the evidence.
"""

from dataclasses import replace

import numpy as np

from bbhtool.arrays import squared
from bbhtool.detectors import sky_grid
from bbhtool.detectors.geometry import Direction
from bbhtool.inference.density import Density
from bbhtool.inference.peaks.climb import Metric
from bbhtool.inference.peaks.lookalikes import lookalikes
from bbhtool.inference.sampling import estimators
from bbhtool.inference.sampling.moves import Moves, advance
from bbhtool.inference.sampling.proposal import Proposal
from bbhtool.inference.sampling.wavelet_proposal import Curvatures
from bbhtool.inference.sky.proposal import FittedResponse, SourceProposal
from bbhtool.models import basis
from bbhtool.models.chirp import population, template
from bbhtool.models.source import COS_INCLINATION, DEC, RA
from bbhtool.models.state import WAVE, States
from bbhtool.probability import effective_count, ln_sum, resample, shares, tempered
from bbhtool.series import Array

PILOT, ROUND, MOST_ROUNDS = 144, 320, 6  # draws from the proposal
ENOUGH = 80  # effective samples
WIDENING = 0.2  # the proposal adapts to the posterior raised to one less this power
MOST_ANCHORS = 3  # so many wavelets are too many for importance sampling
FEWEST_PARENTS = 16  # weights are tempered until so many samples count, for the proposal to adapt
CHAINS, SEEDS = 32, 200
SIDELONG_SHARES = np.array([0.35, 0.25, 0.4])  # of the parts of the source proposal
SWEEPS, FEWEST_SWEEPS = 16, 4
BUDGET = 2.4e9  # of one run of the chains, in the units of `Mode._cost`


class Mode:
    """`states` and `ln_weights` are its samples, and `ln_evidence` is over Gaussian noise."""

    def __init__(
        self,
        density: Density,
        proposal: Proposal,
        curvatures: Curvatures,
        metric: Metric | None,
        rng: np.random.Generator,
        pilot: int = PILOT,
        is_explored: bool = False,
    ) -> None:
        self.density, self.proposal, self.rng = density, proposal, rng
        self.curvatures, self.metric = curvatures, metric
        self.is_sampled, self.is_explored = False, is_explored
        self._first, self._rounds = proposal, list[tuple[Proposal, int]]()
        self.states, self.ln_posteriors, self._ln_proposed = (
            proposal.draw(1, rng)[:0],
            np.empty(0),
            np.empty(0),
        )
        self.ln_weights, self.groups = np.empty(0), np.empty(0, int)
        self.ln_evidence, self.error, self.effective_samples = -np.inf, np.inf, 0.0
        self._draw(pilot)
        # Very few draws lie inside the prior if the peak is in one of its corners.
        while len(self.states) < 4 and len(self._rounds) < 20:
            self._draw(pilot)

    def sample(self, effort: float = 1.0) -> None:
        """Until the samples are enough, or this share of the usual effort is spent."""
        self.is_sampled, wavelets = True, self.proposal.wavelets.expected
        if wavelets and self.proposal.sources:
            self._relocate()
        if wavelets < MOST_ANCHORS and self.iterate(ENOUGH * effort):
            return
        if not wavelets and self.proposal.sources:
            self.explore()
            self._relocate()
        self._run_chains(effort)

    def iterate(self, enough: float = ENOUGH) -> bool:
        """Rounds of importance sampling, while they may reach `enough` effective samples."""
        if self.proposal.sources:
            self.proposal = replace(self.proposal, sources=self.proposal.sources.refined())
        first = len(self._rounds)
        while len(self._rounds) <= MOST_ROUNDS and (
            self.effective_samples < enough or len(self._rounds) < 2
        ):
            before, done = self.effective_samples, len(self._rounds)
            self._adapt()
            self._draw(ROUND)
            gain = max(self.effective_samples - before, before / done)
            if done > first and self.effective_samples + 1.5 * gain * (MOST_ROUNDS - done) < enough:
                break
        return self.effective_samples >= enough

    def explore(self) -> None:
        """Widen the proposal to any precessing or eccentric chirps that fit as well."""
        density, sources, rng = self.density, self.proposal.sources, self.rng
        if self.metric is None or sources is None or self.is_explored:
            return
        response, heterodyne = sources.response_to(sources.best()), density.heterodyne
        coherent = heterodyne.data.coherent_sum(response.gains, response.delays)
        chirps = lookalikes(coherent, heterodyne.nodes, self.metric, density.prior.chirp, rng)
        # Precession is seen from the side, so those are the sources to try.
        self.proposal = replace(self.proposal, source_shares=SIDELONG_SHARES)
        drawn = self.proposal.draw_sources(3 * SEEDS, rng)
        drawn = drawn[
            np.argsort(np.abs(drawn[:, COS_INCLINATION]) + rng.random(len(drawn)))[:SEEDS]
        ]
        seeds = self.proposal.at_reference(self.resampled(SEEDS, FEWEST_PARENTS))
        seeds = replace(seeds, chirps=np.resize(chirps, seeds.chirps.shape), sources=drawn)
        seeds = seeds.delayed(self.proposal.time_shifts(seeds))
        ln_posteriors = density.ln_posterior(seeds)
        self.is_explored = True
        self._adapt_to(seeds[resample(tempered(ln_posteriors, FEWEST_PARENTS), 100, rng)], 8)
        self._draw(PILOT)
        self._adapt()
        self._draw(PILOT)

    @property
    def best(self) -> States:
        """The one sample of highest density, among those with the likeliest number of wavelets."""
        counts = self.states.counts
        usual = counts == np.bincount(counts, shares(self.ln_weights)).argmax()
        return self.states[np.argsort(np.where(usual, self.ln_posteriors, -np.inf))[-1:]]

    def resampled(self, count: int, least: float = 0.0) -> States:
        """States of equal weight. The weights are first tempered until `least` of them count."""
        return self.states[resample(tempered(self.ln_weights, least), count, self.rng)]

    def mean_strain(self, frequencies: Array, count: int = 16) -> Array:
        """A rough posterior mean (detector, frequency), in the likelihood's unit."""
        waves = self.density.waves(self.resampled(count), 0, self.rng)
        return self.density.heterodyne.expand(
            self.density.strain(waves)[0].mean(axis=0), frequencies
        )

    def toward(self, states: States, direction: Direction) -> States:
        """Samples of the slice at one direction, from `states` of the whole mode."""
        if self.density.prior.direction:
            return states
        move = Moves(
            self.density.hypothesis, self.proposal, self.curvatures, self.rng, direction
        ).new_source
        states = move(states)[0]
        density = self.density.ln_posterior
        return advance(states, density(states), move, density, self.rng)[0]

    def _draw(self, count: int) -> None:
        """A round of importance sampling."""
        proposal = self.proposal
        new, ln_posteriors = self._propose(count)
        self._rounds.append((proposal, count))
        ln_old = np.logaddexp(self._ln_proposed, proposal.ln_density(self.states) + np.log(count))
        ln_new = ln_sum(np.array([each.ln_density(new) + np.log(n) for each, n in self._rounds]), 0)
        self.states = States.join([self.states, new])
        self.ln_posteriors = np.append(self.ln_posteriors, ln_posteriors)
        self._ln_proposed, self.groups = np.append(ln_old, ln_new), np.arange(len(self.states))
        if len(self.states):
            total = sum(n for _, n in self._rounds)
            self.ln_weights = self.ln_posteriors - self._ln_proposed + np.log(total)
            self.ln_evidence, self.error = estimators.importance(self.ln_weights, total)
            self.effective_samples = effective_count(self.ln_weights)

    def _propose(self, count: int) -> tuple[States, Array]:
        """Those of `count` draws that the posterior allows, and its ln density there."""
        states = self.proposal.draw(count, self.rng)
        ln_posteriors = self.density.ln_posterior(states)
        return states[np.isfinite(ln_posteriors)], ln_posteriors[np.isfinite(ln_posteriors)]

    def _adapt(self) -> None:
        # A proposal must be wider than its target, or it loses the tails for good.
        ln_weights = tempered(self.ln_weights - WIDENING * self._fall(), FEWEST_PARENTS)
        states = self.states[resample(ln_weights, 200, self.rng)]
        self._adapt_to(states, min(effective_count(ln_weights), 200))

    def _fall(self) -> Array:
        """ln p below its peak, among the states that have as many wavelets."""
        counts, peaks = self.states.counts, np.full(self.states.owners.shape[1] + 1, -np.inf)
        np.maximum.at(peaks, counts, self.ln_posteriors)
        return self.ln_posteriors - peaks[counts]

    def _adapt_to(self, states: States, independent: float) -> None:
        if self.metric:
            level = float(np.median(population.modulation_level(states.chirps)))
            self.metric = self.metric.with_modulation(level)
        self.proposal = self.proposal.adapted(states, independent, self.metric)

    def _relocate(self) -> None:
        """Tabulate the source proposal finely, for the whole wave of the best state so far."""
        density, old = self.density, self.proposal.sources
        assert old is not None
        best = self.best
        data, shift = density.heterodyne.data, self.proposal.time_shifts(best)
        own, waves = density.basis(best), density.waves(best, 0, self.rng)
        functions = own.functions[0, own.columns] * data.shifts(-shift)
        # The waveform and gains are the best approximation of rank one to the detectors' strain.
        strain = waves.patterns[0] @ waves.polarizations[0, 0] * data.shifts(-shift)
        sizes = (
            np.sqrt((squared(strain).sum(axis=0) * data.inverse_psd).sum(axis=-1))[:, None] + 1e-30
        )
        mixing = np.linalg.svd(
            strain * sizes * np.sqrt(data.inverse_psd.sum(axis=0)), full_matrices=False
        )[0][:, :1]
        gains = mixing / sizes
        waveform = (mixing * sizes).conj()[:, 0] @ strain * np.linalg.norm(gains)
        gains /= np.linalg.norm(gains)
        functions *= np.linalg.norm(own.patterns[0] @ own.polarizations[0], axis=0)[:, None]
        for row in np.unique(best.owners[best.owners > WAVE]):
            glitch = best.wavelets[best.owners == row]
            data = data.marginalising(
                row, *basis.glitch_functions(glitch, density.heterodyne.nodes, row)
            )[0]
        response = FittedResponse(gains, old.response.delays)
        # Harmonics may call for an inclination that the proposal's one waveform knows nothing of.
        face_on = np.mean(
            np.abs(self.resampled(100, FEWEST_PARENTS).sources[:, COS_INCLINATION]) > 0.7
        )
        prior = replace(old.prior, binary_share=min(1.5 * face_on, old.prior.binary_share))
        sources = SourceProposal(prior, data, waveform, functions, response).refined()
        self.proposal = replace(self.proposal, sources=sources)

    def _run_chains(self, effort: float) -> None:
        density, rng = self.density, self.rng
        states, ln_posteriors = self._starts()
        moves = Moves(density.hypothesis, self.proposal, self.curvatures, rng).sweep()
        steps = int(effort * min(SWEEPS * len(moves), BUDGET / (CHAINS * self._cost(states))))
        sweeps = max(steps // len(moves), FEWEST_SWEEPS)
        burn_in, history = max(sweeps * 3 // 8, 2), list[tuple[States, Array]]()
        for sweep in range(sweeps):
            # Where the budget does not reach to a whole sweep, each has some of the moves.
            for index in rng.permutation(len(moves))[: max(steps // sweeps, 2)]:
                states, ln_posteriors = advance(
                    states, ln_posteriors, moves[index], density.ln_posterior, rng
                )
            history.append((states, ln_posteriors))
            if sweep + 1 in (burn_in // 2, burn_in):
                recent = States.join([own for own, _ in history[-2:]])
                self._adapt_to(recent[rng.permutation(len(recent))], CHAINS)
                moves = Moves(density.hypothesis, self.proposal, self.curvatures, rng).sweep()
        self.states = States.join([own for own, _ in history[burn_in:]])
        self.ln_posteriors = np.concatenate([values for _, values in history[burn_in:]])
        self.ln_weights, self.groups = (
            np.zeros(len(self.states)),
            np.arange(len(self.states)) % CHAINS,
        )
        features = self._features().reshape(sweeps - burn_in, CHAINS, -1)
        self.effective_samples = estimators.independent_samples(features)
        self._bridge(int(np.clip(steps * CHAINS // 8, 48, ROUND)))

    def _starts(self) -> tuple[States, Array]:
        """The chains' first states, and their ln posterior."""
        states, ln_posteriors, ln_weights = self.states, self.ln_posteriors, self.ln_weights
        if self.proposal.wavelets.expected >= MOST_ANCHORS or self.effective_samples < 3:
            # In so many dimensions all draws fit badly, and a chain spreads faster than it climbs.
            drawn = self._first.narrowed(self.proposal.sources).draw(3 * CHAINS, self.rng)
            states = States.join([states, drawn])
            ln_posteriors = np.append(ln_posteriors, self.density.ln_posterior(drawn))
            # Densities cannot be compared between numbers of wavelets, and likelihoods can.
            ln_weights, allowed = ln_posteriors.copy(), np.isfinite(ln_posteriors)
            ln_weights[allowed] -= self.density.ln_prior(states[allowed])
        rows = resample(tempered(ln_weights, FEWEST_PARENTS / 2), CHAINS, self.rng)
        return states[rows], ln_posteriors[rows]

    def _bridge(self, count: int) -> None:
        """Half of the chains shape the proposal, so that the other half are independent of it."""
        shaping, independent = self.groups < CHAINS // 2, self.effective_samples / 2
        for _ in range(2):
            self._adapt_to(self.states[self.rng.permutation(np.flatnonzero(shaping))], independent)
        if self.effective_samples < 2 * CHAINS:
            # Chains that have not spread would make the kernels, and so the evidence, too small.
            self.proposal = replace(self.proposal, wavelets=self._first.wavelets)
        new, ln_posteriors = self._propose(count)
        if len(new):
            ln_proposed = ln_posteriors - self.proposal.ln_density(new)
            ln_sampled = self.ln_posteriors[~shaping] - self.proposal.ln_density(
                self.states[~shaping]
            )
            self.ln_evidence, self.error = estimators.bridge(
                ln_proposed, count, ln_sampled, independent
            )

    def _features(self) -> Array:
        """Quantities (state, feature) by which the chains' mixing is judged."""
        directions = sky_grid.unit_vectors(self.states.sources[:, RA], self.states.sources[:, DEC])
        directions = np.round(directions, 9)
        return np.column_stack(
            [self.ln_posteriors, directions, self.states.chirps[:, : template.TIME]]
        )

    def _cost(self, states: States) -> float:
        """That of one evaluation of the density, which grows with its Gram matrices."""
        data = self.density.heterodyne.data
        functions, nodes = float(self.density.functions(states).max()), len(data.frequencies)
        rows = functions * len(data) + len(data.marginalised)
        return 1e5 + functions * nodes * (rows / 4 + 20) + functions**3
