"""The search for a chirp: correlate each detector with a coarse bank of templates."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from bbhtool.arrays import phasor, smooth_step, squared
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.models.chirp import population, template
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.models.chirp.template import RATIO, SPIN, TIME
from bbhtool.probability import bulk
from bbhtool.series import Array, Interval
from bbhtool.units import SOLAR_MASS

BLOCK = 1.7  # the range of chirp masses that share a band and a lattice
CELL = 1.0  # radians of rms phase between neighbours
MOST_TEMPLATES = 170  # in a block: the cells with the least prior are left out
# The share of a block's prior that its templates cover. A dense bank is laid out evenly instead.
COMMON, WHOLE, DENSE = 0.92, 0.999, 1.0
DENSER = 4
LONGEST = 1.6  # seconds of inspiral that are filtered, unless that leaves too little of the band
AT_ONCE = 32
# The fractional parts of multiples of these fill a cube evenly (Roberts' sequence).
IRRATIONALS = 1.22074408460576 ** -np.arange(1.0, 4.0)


@dataclass(frozen=True)
class Peak:
    """The best template for one version of one detector's data."""

    parameters: Array  # with the time in that detector
    delays: Array  # of each detector's own peak
    ln_prior: float  # of the cell and the time
    rank: float


def chirp_masses(prior: ChirpPrior) -> Interval:
    light, heavy = prior.masses
    return light * 0.4, heavy * 0.435


def search(
    data: NetworkLikelihood,
    owners: Array,
    prior: ChirpPrior,
    light_times: Array,
    masses: Interval,
    coverage: float,
) -> list[Peak]:
    """One peak for each row of `data`, among these chirp masses.

    A detector may have several rows, with different wavelets subtracted. `owners` says whose.
    """
    region, best = prior.region, dict[int, Peak]()
    start, end = region.peak_times
    count = max(1, round(np.log(masses[1] / masses[0]) / np.log(BLOCK)))
    crops: dict[float, NetworkLikelihood] = {}
    for block in pairwise(np.geomspace(*masses, count + 1)):
        longest = LONGEST * region.stretch
        if _frequency_before(block[0], longest) > 3 * region.band[0]:
            longest *= 3.2
        longest = min(longest, max(0.8 * (min(end, 0) - region.limits[0]), 0.3 * region.stretch))
        if longest not in crops:
            crops[longest] = data.crop((start - longest, end + 2 * region.time_scale))
        cropped = crops[longest]
        lowest = min(_frequency_before(block[0], longest), region.band[1] / 3)
        bank, ln_shares, band = _lay_out(cropped, prior, block, lowest, coverage)
        for first in range(0, len(bank), AT_ONCE):
            rows = slice(first, first + AT_ONCE)
            times, squared_snrs = _filter(cropped, bank[rows], band, (start, end))
            peaks = _peaks(squared_snrs, times, owners, light_times, ln_shares[rows], prior)
            for row, (index, time, delays, ln_prior, rank) in enumerate(peaks):
                if row not in best or rank > best[row].rank:
                    best[row] = Peak(
                        np.append(bank[first + index, :TIME], time), delays, ln_prior, rank
                    )
    return sorted(best.values(), key=lambda peak: -peak.rank)


def _frequency_before(chirp_mass: float, seconds: float) -> float:
    """Hz, so long before the merger, at leading order."""
    mass = chirp_mass * SOLAR_MASS
    return (5 * mass / (256 * seconds)) ** (3 / 8) / (np.pi * mass)


def _lay_out(
    data: NetworkLikelihood, prior: ChirpPrior, masses: Interval, lowest: float, coverage: float
) -> tuple[Array, Array, Interval]:
    """One template in each cell of a lattice in mismatch, the ln prior in each, and their band."""
    lowest = max(lowest, data.frequencies[0])
    count = int(np.clip(1500 * (lowest / data.frequencies[0] - 0.8), 250, 2000))
    dense = coverage == DENSE
    count *= DENSER if dense else 1
    fractions = np.outer(np.arange(count) + 0.5, IRRATIONALS) % 1
    ln_masses = np.log(masses[0]) + np.log(masses[1] / masses[0]) * fractions[:, 2]
    samples = np.column_stack([ln_masses, *population.ratios_and_spins(fractions), np.zeros(count)])
    ln_mass_prior = prior.ln_mass_density(samples)
    if dense:
        ratios, spins = (
            np.log(template.LOWEST_RATIO) * fractions[:, 0],
            1.9 * fractions[:, 1] - 0.95,
        )
        samples[:, RATIO], samples[:, SPIN] = ratios, spins
        ln_mass_prior += np.log(
            6.46 * population.ratio_density(ratios) * population.spin_density(spins)
        )
    samples, weights = samples[ln_mass_prior > -100], np.exp(ln_mass_prior[ln_mass_prior > -100])
    if len(samples) < 4:
        return samples[:0], weights[:0], (lowest, lowest)
    typical = np.array([np.log(masses[0]) + 0.1, 0, 0, 0])
    top = min(template.CUT_OFF * template.ringdown_frequency(typical), data.frequencies[-1])
    edges = np.geomspace(lowest, max(top, 1.5 * lowest), 25)
    nodes = np.sqrt(edges[1:] * edges[:-1])
    power = np.diff(
        np.interp(edges, data.frequencies, np.cumsum(data.inverse_psd.sum(axis=0), dtype=float))
    )
    ln_amplitudes, phases = template.evaluate(samples, nodes)
    spread = np.exp(2 * ln_amplitudes) * power + 1e-300
    spread /= spread.sum(axis=-1, keepdims=True)
    mean = spread.mean(axis=0)
    free = np.linalg.qr(np.sqrt(mean)[:, None] * np.column_stack([nodes**0, nodes]))[0]
    phases = phases * np.sqrt(mean) * (nodes < template.ringdown_frequency(typical))
    places = np.hstack([phases - phases @ free @ free.T, 1.5 * np.sqrt(spread)]) / CELL
    places -= np.median(places, axis=0)
    places = places @ np.linalg.eigh(places.T @ places)[1][:, -3:]
    # A cell is stood for by a template near its centre, and of an ordinary kind if it has one.
    odd = -0.1 * prior.ln_density(samples + np.eye(4)[TIME] * np.mean(prior.region.peak_times))
    order = np.argsort(squared(places - np.rint(places)).sum(axis=-1) + odd, kind="stable")
    cells = np.rint(places[order]) @ [1e8, 1e4, 1]
    _, firsts, members = np.unique(cells, return_index=True, return_inverse=True)
    masses_held = np.bincount(members, weights[order]) * np.log(masses[1] / masses[0]) / count
    kept = np.argsort(-masses_held, kind="stable")[: MOST_TEMPLATES * (DENSER if dense else 1)]
    kept = kept[: 1 + np.searchsorted(np.cumsum(masses_held[kept]), coverage * masses_held.sum())]
    highest = bulk(edges[1:], mean, 0.02)[1]
    return (
        samples[order[firsts[kept]]],
        np.log(masses_held[kept]),
        (lowest, max(highest, 1.5 * lowest)),
    )


def _filter(
    data: NetworkLikelihood, bank: Array, band: Interval, span: Interval
) -> tuple[Array, Array]:
    """Times within `span`, and the SNR² (row, template, time)."""
    inside = slice(*np.searchsorted(data.frequencies, [0.95 * band[0], band[1]]))
    frequencies, step = data.frequencies[inside], data.frequencies[1] - data.frequencies[0]
    bank = bank + np.eye(4)[TIME] * span[0]
    ln_amplitudes, phases = template.evaluate(bank, frequencies, np.float32)
    sizes = np.exp(ln_amplitudes) * smooth_step((frequencies / band[0] - 0.95) / 0.05).astype(
        np.float32
    )
    conjugates = phasor(-phases)
    conjugates *= sizes
    size = fft.next_fast_len(max(int(1.9 * len(frequencies)), 64))
    products = data.overwhitened[:, None, inside].astype(np.complex64) * conjugates
    count = min(int((span[1] - span[0]) * size * step) + 1, size)
    squared_snrs = squared(fft.ifft(products, size, norm="forward")[..., :count])
    squared_snrs /= (data.inverse_psd[:, inside].astype(np.float32) @ squared(sizes).T + 1e-30)[
        ..., None
    ]
    return span[0] + np.arange(count) / (size * step), squared_snrs


def _peaks(
    squared_snrs: Array,
    times: Array,
    owners: Array,
    light_times: Array,
    ln_shares: Array,
    prior: ChirpPrior,
) -> Iterator[tuple[int, float, Array, float, float]]:
    """For each row: the template, time, delays, ln prior and rank of its best peak."""
    step = times[1] - times[0] if len(times) > 1 else 1.0
    ln_times = np.log(prior.region.time_density(times) * step + 1e-30).astype(np.float32)
    templates = np.arange(squared_snrs.shape[1])
    for own, owner in zip(squared_snrs, owners, strict=True):
        columns = (own + 2 * ln_times).argmax(axis=-1)
        heights, ln_priors = own[templates, columns], ln_shares + ln_times[columns]
        totals, delays = heights.copy(), np.zeros((len(light_times), len(templates)))
        for other in set(owners) - {owner}:
            reach = int(light_times[owner, other] / step) + 1
            nearby = np.clip(columns[:, None] + np.arange(-reach, reach + 1), 0, len(times) - 1)
            d_h = squared_snrs[
                np.flatnonzero(owners == other)[:, None, None], templates[:, None], nearby
            ].max(axis=0)
            delays[other] = times[nearby[templates, d_h.argmax(axis=-1)]] - times[columns]
            # Over the light travel time noise always offers something, so only the excess counts.
            loudest = d_h.max(axis=-1)
            totals += np.minimum(np.maximum(loudest - 4, loudest / 4), 2 * heights)
        ranks = totals / 2 + ln_priors
        best = int(ranks.argmax())
        yield (
            best,
            times[columns[best]],
            delays[:, best],
            float(ln_priors[best]),
            float(ranks[best]),
        )
