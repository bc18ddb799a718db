"""From states to the basis functions whose amplitudes are integrated out.

Detector d holds Σ_c a_c gains[d, c] functions[columns[c]](f) exp(−2πif delays[d]). The amplitudes
a_c are independent, with unit variance in the real and in the imaginary part.

Each wavelet has a halo, for the detail that is too faint to earn a wavelet of its own: the same
track under a wider envelope, times a few cosines. Without it a sparse prior would give no variance
to what it cannot detect, such as the long, faint inspiral that leads up to a merger.
"""

from dataclasses import dataclass

import numpy as np

from bbhtool.arrays import squared
from bbhtool.models import source, wavelets
from bbhtool.models.chirp import harmonics, population
from bbhtool.models.cluster import TYPICAL_WIDTH
from bbhtool.models.nodes import Nodes, angles_of, cosines_of
from bbhtool.models.source import COS_INCLINATION, DEC, PSI, RA, SourcePrior
from bbhtool.models.state import EMPTY, WAVE, States
from bbhtool.models.wavelets import CHIRP, FREQUENCY, HALO, TIME, VARIANCE, WIDTH
from bbhtool.series import Array

HALO_WIDENING = 2.0
# The first cosine's SNR² in each quadrature is log-normal.
TYPICAL_HALO, HALO_SCATTER = 0.95, 0.8
FEWEST_COSINES, MOST_COSINES = 20, 42
GLITCH_COSINES = 6  # that are kept of a wavelet whose shape is not sampled
MOST_FUNCTIONS = 80  # of a chirp


@dataclass(frozen=True)
class StateBasis:
    functions: Array  # (state, function, node)
    columns: Array  # (column): a function has two if it has two polarizations
    gains: Array  # (state, detector, column)
    polarizations: Array  # (state, 2, column): h+ and hx, which are zero for a glitch
    patterns: Array  # (state, detector, 2)
    delays: Array  # (state, detector)


def basis_of(
    states: States,
    nodes: Nodes,
    prior: SourcePrior,
    cosines: int,
    faintest: float,
    higher: bool = True,
) -> StateBasis:
    """The functions of `packed` states, with halos that are cut off at so many `cosines`.

    A chirp's function is left out if its SNR² in each quadrature is expected to be under
    `faintest`. `higher` is as in `Harmonics.terms`.
    """
    ra, dec = states.sources[:, RA], states.sources[:, DEC]
    patterns, delays = prior.patterns(ra, dec), prior.delays(ra, dec)
    parts = [_chirp(states, nodes, patterns, faintest, higher)] if states.has_chirp else []
    if states.owners.size:
        parts.append(_wavelets(states, nodes, patterns, delays, cosines))
    functions, columns, gains, polarizations = zip(*parts, strict=True)
    firsts = np.cumsum([0] + [part.shape[1] for part in functions])
    return StateBasis(
        np.concatenate(functions, axis=1) if len(parts) > 1 else functions[0],
        np.concatenate([own + first for own, first in zip(columns, firsts, strict=False)]),
        np.concatenate(gains, axis=-1),
        np.concatenate(polarizations, axis=-1),
        patterns,
        delays,
    )


def is_resolved(states: States, nodes: Nodes) -> Array:
    """Whether the middle of each of a state's wavelets lies inside the nodes' window."""
    frequency, times = (
        np.exp(states.wavelets[..., FREQUENCY].clip(max=30)),
        states.wavelets[..., TIME],
    )
    length = 1 / (2 * np.pi * frequency * np.exp(states.wavelets[..., WIDTH].clip(-9, 9)) + 1e-30)
    earliest, latest = (
        np.interp(frequency, nodes.frequencies, own) for own in (nodes.earliest, nodes.latest)
    )
    inside = (times - 2 * length > earliest) & (times + 2 * length < latest)
    inside &= (frequency > nodes.frequencies[0]) & (frequency < nodes.frequencies[-1])
    return (inside | (states.owners == EMPTY)).all(axis=-1)


def halo_lengths(parameters: Array) -> Array:
    """The number of cosines over which a halo's variance falls to zero. A long track has more."""
    stretch = np.abs(parameters[..., CHIRP]) * np.exp(2 * parameters[..., WIDTH])
    return np.minimum(FEWEST_COSINES + 3 * stretch, MOST_COSINES)


def cosines_for(parameters: Array) -> int:
    """How many cosines hold most of the halos of wavelets like these."""
    return int(max(0.7 * halo_lengths(parameters).max(initial=0) - 7, GLITCH_COSINES))


def wavelet_variances(parameters: Array, cosines: int) -> Array:
    """The SNR² in each quadrature (..., 1 + cosines) of wavelets (..., 7) and their halos."""
    level = TYPICAL_HALO * np.exp(HALO_SCATTER * parameters[..., HALO, None])
    level *= np.minimum(np.exp(parameters[..., WIDTH, None]) / TYPICAL_WIDTH, 1.3)
    halo = level * np.maximum(1 - np.arange(cosines) / halo_lengths(parameters)[..., None], 0) ** 2
    return np.concatenate([np.exp(parameters[..., VARIANCE, None]), halo], axis=-1)


def wavelet_functions(
    parameters: Array, nodes: Nodes, colours: Array, weights: Array, cosines: int
) -> tuple[Array, Array]:
    """The real envelopes (..., 1 + cosines, node) of wavelets (..., 7), and their exp(−iΨ).

    They are multiplied by `colours`, and `weights` are the inverse PSD that they are seen in.
    """
    frequencies = nodes.frequencies.astype(np.float32)
    offset, phasors = wavelets.offsets_and_phasors(parameters, frequencies)
    single = parameters[..., None, :].astype(np.float32)
    lag = wavelets.lag(single, offset)
    kept = nodes.inside(single[..., TIME] + lag) * colours
    envelopes = np.empty((*offset.shape[:-1], 1 + cosines, offset.shape[-1]), np.float32)
    envelopes[..., 0, :] = wavelets.envelope(parameters, offset) * kept
    halo = wavelets.envelope(parameters, offset, HALO_WIDENING) * kept
    # The cosines are densest where the track has run far, since that is where it is least sure.
    steps = np.gradient(frequencies) / frequencies
    cells = 1 + np.exp(single[..., WIDTH]) * frequencies * np.abs(lag).clip(
        max=nodes.latest - nodes.earliest
    ).astype(np.float32)
    density = halo * np.sqrt(weights * steps) * cells
    np.multiply(cosines_of(density, cosines), halo[..., None, :], out=envelopes[..., 1:, :])
    return envelopes, phasors


def glitch_functions(parameters: Array, nodes: Nodes, row: int) -> tuple[Array, Array]:
    """Those (function, node) of wavelets (wavelet, 7) in one detector, and their variances."""
    envelopes, phasors = wavelet_functions(
        parameters, nodes, nodes.colours[row], nodes.inverse_psd[row], GLITCH_COSINES
    )
    functions = (envelopes * phasors[:, None]).reshape(-1, len(nodes.frequencies))
    return functions, wavelet_variances(parameters, GLITCH_COSINES).ravel()


def _chirp(
    states: States, nodes: Nodes, patterns: Array, faintest: float, higher: bool
) -> tuple[Array, Array, Array, Array]:
    """Those of the terms and their modulations that are expected to hold any SNR."""
    model, rows = harmonics.Harmonics(states.chirps, nodes), np.arange(len(states))[:, None]
    terms, labels = model.terms(higher)
    axes = harmonics.axes(labels, states.sources[:, COS_INCLINATION])
    polarizations = source.ellipse(*axes, states.sources[:, PSI, None])
    moduli = squared(terms)
    spread = moduli * nodes.smooth_weights
    norms = (moduli @ nodes.inverse_psd.T).swapaxes(1, 2)
    variances = (squared(patterns @ polarizations) * norms).sum(axis=1)
    scale = population.variance(states.chirps)[:, None] / (
        variances.sum(axis=-1, keepdims=True) + 1e-30
    )

    # Each term may be multiplied by one, by a cosine or by a bump. Rank them by their SNR².
    levels = model.modulation_levels(len(labels))
    highest = np.sqrt((scale * variances * levels).max() / (2 * faintest))
    orders = np.arange(1 + min(int(highest), MOST_FUNCTIONS))
    sizes = np.sqrt(levels)[..., None] / np.maximum(orders, 1)
    sizes[..., 0] = 1
    bumps, dominant = model.bumps(), len(harmonics.DOMINANT.terms)
    in_bumps = np.zeros((*variances.shape, bumps.shape[1]))
    in_bumps[:, :dominant] = spread[:, :dominant] @ (bumps * bumps).swapaxes(1, 2)
    in_bumps /= spread.sum(axis=-1, keepdims=True) + 1e-30
    shares = np.concatenate([sizes**2 / (1 + (orders > 0)), in_bumps], axis=-1)
    expected = (shares * (scale * variances)[..., None]).reshape(len(states), -1)
    count = np.clip((expected > faintest).sum(axis=-1).max(), 1, MOST_FUNCTIONS)
    chosen = np.argpartition(-expected, count - 1, axis=-1)[:, :count]
    term, order = np.divmod(chosen, shares.shape[-1])

    is_bump = order >= len(orders)
    modulations = np.cos(order[..., None].astype(np.float32) * angles_of(spread)[rows, term])
    modulations[is_bump] = bumps[np.nonzero(is_bump)[0], order[is_bump] - len(orders)]
    size = np.where(is_bump, 1, sizes[rows, term, order * ~is_bump]) * np.sqrt(scale)
    size *= expected[rows, chosen] > faintest
    polarizations = polarizations[rows, :, term].swapaxes(1, 2) * size[:, None]
    return (
        terms[rows, term] * modulations,
        np.arange(count),
        patterns @ polarizations,
        polarizations,
    )


def _wavelets(
    states: States, nodes: Nodes, patterns: Array, delays: Array, cosines: int
) -> tuple[Array, Array, Array, Array]:
    count, detectors = delays.shape
    owners, parameters = states.owners, states.wavelets.copy()
    own_detector = owners[:, None] == np.arange(detectors)[:, None]  # (state, detector, slot)
    # Every function is delayed with the wave, so a glitch's is first advanced by as much.
    parameters[..., TIME] -= (own_detector * delays[..., None]).sum(axis=1)
    rows = np.where(owners < 0, 0, owners + 1)
    colours = np.vstack([np.ones(len(nodes.frequencies), np.float32), nodes.colours])
    weights = np.vstack([nodes.smooth_weights, nodes.inverse_psd]).astype(np.float32)
    envelopes, phasors = wavelet_functions(parameters, nodes, colours[rows], weights[rows], cosines)
    functions = (envelopes * phasors[..., None, :]).reshape(count, -1, len(nodes.frequencies))
    norms = ((envelopes * envelopes).reshape(functions.shape) @ nodes.inverse_psd.T).swapaxes(1, 2)

    major, minor = source.axes(states.sources[:, COS_INCLINATION, None])
    psi, wave = (
        states.sources[:, PSI, None],
        np.repeat(owners == WAVE, 1 + cosines, axis=-1)[:, None],
    )
    # One detector cannot tell the second polarization from more of the first.
    second_size = np.sqrt(source.second_variance(states.sources))[:, None, None] * (detectors > 1)
    first = source.ellipse(major, minor, psi) * wave
    second = source.ellipse(minor, -major, psi) * wave * second_size
    gains = patterns @ first + np.repeat(own_detector, 1 + cosines, axis=-1)
    total = ((squared(gains) + squared(patterns @ second)) * norms).sum(axis=1)
    variances = wavelet_variances(parameters, cosines) * (owners != EMPTY)[..., None]
    sizes = np.sqrt(variances.reshape(count, -1) / (total + 1e-12 * nodes.inverse_psd.max()))[
        :, None
    ]
    twice = np.flatnonzero(second.any(axis=(0, 1)))
    second = (second * sizes)[..., twice]
    return (
        functions,
        np.append(np.arange(functions.shape[1]), twice),
        np.concatenate([gains * sizes, patterns @ second], axis=-1),
        np.concatenate([first * sizes, second], axis=-1),
    )
