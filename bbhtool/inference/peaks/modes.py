"""From a candidate to a mode that can be sampled: its window, its density and its proposal."""

from dataclasses import replace

import numpy as np

from bbhtool.arrays import squared
from bbhtool.inference.density import Density
from bbhtool.inference.heterodyne import Heterodyne, Window
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.peaks.candidates import Candidate
from bbhtool.inference.peaks.climb import metric_at
from bbhtool.inference.peaks.runners_up import runners_up
from bbhtool.inference.sampling.mode import PILOT, Mode
from bbhtool.inference.sampling.proposal import Proposal, chirp_kernels
from bbhtool.inference.sampling.wavelet_proposal import Anchors, Curvatures, WaveletProposal
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import UNPOLARIZED
from bbhtool.models import cluster, wavelets
from bbhtool.models.basis import cosines_for
from bbhtool.models.chirp import population, template
from bbhtool.models.state import WAVE, Hypothesis
from bbhtool.series import Array

FAINT_GLITCHES, FAINT_BESIDE_CHIRP = 0.025, 0.4  # wavelets proposed on the wave, in each detector


def mode_of(setting: Setting, candidate: Candidate, free: list[Array], pilot: int = PILOT) -> Mode:
    """The mode around a candidate, in which the glitches' wavelets marked `free` are sampled."""
    pairs = list(zip(candidate.glitches, free, strict=True))
    fixed = tuple(fit[~own] if own.any() else fit for fit, own in pairs)
    has_wave = candidate.hypothesis != Hypothesis.NO_WAVE
    halos = [setting.glitch.near(fit) for fit in fixed]
    data, ln_fixed = setting.given(fixed, candidate.signal if has_wave else None, halos)
    for fit, own in pairs:
        if not own.all():
            ln_fixed += _ln_prior_of_fixed(setting, candidate.hypothesis, fit.wavelets, own)
            ln_fixed -= float(setting.glitch.prior.ln_density(fit.wavelets, ~own))
    groups = {WAVE: candidate.wavelets} | {
        row: fit.wavelets[own] for row, (fit, own) in enumerate(pairs)
    }
    anchors = [Anchors.fitted(own, owner) for owner, own in groups.items()]
    anchors += runners_up(setting, candidate)
    return mode_in(
        setting, data, ln_fixed, replace(candidate, glitches=fixed), Anchors.join(anchors), pilot
    )


def mode_in(
    setting: Setting,
    data: NetworkLikelihood,
    ln_fixed: float,
    candidate: Candidate,
    anchors: Anchors | None = None,
    pilot: int = PILOT,
) -> Mode:
    """The same in `data`, which has the candidate's glitches marginalised."""
    prior, sources, hypothesis = setting.prior, candidate.sources, candidate.hypothesis
    anchors = anchors or Anchors.fitted(wavelets.NONE, WAVE)
    fitted, owners = anchors.wavelets, anchors.owners
    snr = float(np.sqrt((squared(candidate.signal) * data.inverse_psd).sum()))
    loudest = max(snr, np.sqrt(2 * np.exp(fitted[:, wavelets.VARIANCE]).sum()))

    source = sources.best(candidate.part) if sources else None
    shift = float(sources.time_shifts(source)[0]) if sources and source is not None else 0.0
    arriving, chirp = fitted.copy(), None
    arriving[owners == WAVE, wavelets.TIME] += shift
    if candidate.chirps is not None:
        chirp = candidate.chirps[0] + shift * np.eye(population.COLUMNS)[template.TIME]
    window = Window.around(prior, chirp, arriving, snr)
    heterodyne = Heterodyne(data, setting.glitch.floors, window, loudest)
    nodes, fixed = heterodyne.nodes, [fit.wavelets for fit in candidate.glitches]
    density = Density(
        prior, hypothesis, heterodyne, cosines_for(fitted[anchors.presence > 0.5]), fixed, ln_fixed
    )

    weights, kernels, metric = nodes.inverse_psd.sum(axis=0), None, None
    if sources and source is not None:
        response = sources.response_to(source)
        coherent = heterodyne.data.coherent_sum(response.gains, response.delays)
        weights = coherent.total_inverse_psd
        if candidate.chirps is not None:
            metric = metric_at(coherent, nodes, candidate.chirps[0], setting.region.time_scale)
            metric = metric.with_modulation(population.TYPICAL_MODULATION)
            kernels = chirp_kernels(candidate.chirps, metric)
    curvatures = Curvatures(nodes.frequencies, weights, nodes.inverse_psd * nodes.colours**2)
    # A glitch that is not sampled must gain no wavelets here, since it gains none with no wave.
    rates = {
        row: FAINT_GLITCHES if setting.glitch.is_simple(fit) else 1e-9
        for row, fit in enumerate(candidate.glitches)
    }
    if hypothesis == Hypothesis.CHIRP_AND_WAVELETS:
        rates[WAVE] = FAINT_BESIDE_CHIRP / (
            1 + np.exp(candidate.wavelets[:, wavelets.VARIANCE]).sum() / 10
        )
    place = (
        fitted[fitted[:, wavelets.VARIANCE].argmax()] if chirp is None else _merger(setting, chirp)
    )
    scattered = WaveletProposal.around(anchors, curvatures, place, rates)
    proposal = Proposal(sources, kernels, scattered, np.array([0.8, 0.17, 0.03]))
    if candidate.part == UNPOLARIZED:
        shares = proposal.source_shares if kernels else np.array([0.3, 0.67, 0.03])
        proposal = replace(proposal, source_shares=shares, depolarization=(1.0, 0.6))
    earlier = candidate.mode if candidate.mode and candidate.mode.is_explored else None
    if earlier:
        proposal = replace(proposal, source_shares=earlier.proposal.source_shares)
    return Mode(
        density, proposal, curvatures, metric, setting.rng, pilot, is_explored=bool(earlier)
    )


def _merger(setting: Setting, chirp: Array) -> Array:
    """A wavelet that stands where this chirp merges."""
    frequency = np.clip(
        template.ringdown_frequency(chirp) / 2, *np.multiply(setting.region.band, [1.5, 0.5])
    )
    shape = [np.log(cluster.TYPICAL_WIDTH), 0.0, 0.5, np.log(cluster.TYPICAL_VARIANCE), 0.0]
    return np.array([chirp[template.TIME], np.log(frequency), *shape])


def _ln_prior_of_fixed(
    setting: Setting, hypothesis: Hypothesis, fitted: Array, free: Array
) -> float:
    """The ln prior of all these wavelets, less that of the free ones given the others.

    A fixed wavelet may be the child of a free one, so this is more than their prior on their own.
    """
    prior = setting.prior.glitch(hypothesis)
    children = cluster.MEAN_CHILDREN * cluster.link(fitted[:, None], fitted[~free]).sum(axis=-1)
    given = prior.ln_density(fitted, free, prior.roots(fitted) + children)
    return float(prior.ln_density(fitted, np.ones(len(free), bool)) - given)
