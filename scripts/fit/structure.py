"""Learn the variances of the chirp's weak elements, and write learned/structure.json.

Each binary of a simulated population is projected on the elements around its best carrier, at an
SNR of `SNR`. Expectation-maximisation then fits the mixture to those projections. The population
is IMRPhenomXPHM's, with some orbits made eccentric by Kepler's equation. It takes three minutes.

It has more fast spins and edge-on orbits than detectors see. Ordinary binaries lose almost nothing
by that, while a prior that hardly expects the others gives them error bars that are too small.
"""

import lal
import lalsimulation
import numpy as np
from common import polarizations, ringdown, save

from bbhtool import gaussian
from bbhtool.arrays import squared
from bbhtool.inference.chirp.climb import climb
from bbhtool.inference.chirp.heterodyne import Heterodyne
from bbhtool.inference.chirp.likelihood import beside_carrier, elements_of
from bbhtool.inference.likelihood import NetworkLikelihood
from bbhtool.inference.source import SourceResponse
from bbhtool.models.chirp import carrier, structure
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.models.region import Region
from bbhtool.probability import shares

COUNT, SNR, STEP, TOP = 1000, 60.0, 1 / 8, 1024.0
LEAST_MATCH = 0.82  # the few binaries below it would set every variance; `loose` serves them
COSINES = structure.LEARNED_COSINES
LEARNED = len(structure.KINDS) - 1
PRECESSION = slice(COSINES, COSINES + len(structure.PRECESSION_RATES))
ON_TRACK = PRECESSION.stop + len(structure.BUMPS)
HARMONICS = slice(ON_TRACK, ON_TRACK + sum(count for *_, count in structure.HARMONICS))
SIDEBANDS = slice(HARMONICS.stop, None)
CURVES = (
    lalsimulation.SimNoisePSDaLIGOEarlyHighSensitivityP1200087,
    lalsimulation.SimNoisePSDaLIGOaLIGOO3LowT1800545,
    lalsimulation.SimNoisePSDaLIGODesignSensitivityP1200087,
)
# Not learned, since they say how often to expect the unexpected: the weights of eccentric orbits,
# of a chirp with no harmonics at all, and of one that is loosely modulated, by this much.
ECCENTRIC_WEIGHT, NO_HARMONICS, LOOSE_WEIGHT, LOOSE = 0.03, 0.02, 0.01, 0.25
CIRCULAR_WEIGHT = 1 - ECCENTRIC_WEIGHT - LOOSE_WEIGHT
EVEN_LEVELS = 0.25  # a floor under each level, since the carrier misjudges the mass ratio
STEPS = 10
FREQUENCIES = np.arange(round(TOP / STEP) + 1) * STEP
BAND = FREQUENCIES >= 20


def powers():
    for curve in CURVES:
        series = lal.CreateREAL8FrequencySeries(
            "", 0, 0, STEP, lal.SecondUnit, len(FREQUENCIES) + 1
        )
        curve(series, 10.0)
        power = 1 / series.data.data[:-1][BAND]
        yield power / power.max()


def eccentric(waves, mass, eccentricity, rng):
    """Give a circular orbit's wave the quadrupole of a Kepler ellipse, of that size at 20 Hz."""
    size = 2 * (len(FREQUENCIES) - 1)
    series = np.roll(np.fft.ifft(waves, size), 7 * size // 8, axis=-1)
    hertz = np.gradient(np.unwrap(np.angle(series[0]))) * TOP / np.pi
    ringdown = 0.088 / (mass * lal.MTSUN_SI)
    hertz = np.clip(hertz, 12, ringdown)
    # Near the last stable orbit of a test mass, the periastron of comparable masses lags a little.
    advance = 6 * rng.uniform(0.88, 1.02) * (np.pi * mass * lal.MTSUN_SI * hertz) ** (2 / 3)
    mean = np.cumsum(np.pi * hertz * np.sqrt(np.clip(1 - advance, 0, 1))) / (2 * TOP)
    mean += rng.uniform(0, 2 * np.pi)
    e, anomaly = np.minimum(eccentricity * (hertz / 20) ** (-19 / 18), 0.6), mean.copy()
    for _ in range(6):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    radius, lead = 1 - e * np.cos(anomaly), e / (1 + np.sqrt(1 - e**2))
    true = anomaly + 2 * np.arctan2(lead * np.sin(anomaly), 1 - lead * np.cos(anomaly))
    outward, around = e * np.sin(anomaly) / radius, np.sqrt(1 - e**2) / radius
    factor = (1 / radius + (around - 1j * outward) ** 2) / 2 * np.exp(2j * (true - mean))
    return np.fft.fft(np.roll(series * factor, -7 * size // 8, axis=-1))[:, : len(FREQUENCIES)]


def draw_binary(rng):
    """h+ and hx, the same of its circular (2,2) mode, its carrier, and what is true of it."""
    while True:
        mass = np.exp(rng.uniform(np.log(14), np.log(400)))
        ratio = (
            np.exp(rng.uniform(np.log(0.05), 0))
            if rng.random() < 0.35
            else rng.uniform(0.04, 1) ** 0.5
        )
        if mass * (ratio / (1 + ratio) ** 2) ** 0.6 > 5.5:
            break
    is_eccentric = rng.random() < 0.4 and 25 < mass < 130 and ratio > 0.35
    directions = rng.normal(size=(2, 3))
    sizes = 0.98 * rng.uniform(0, 1, 2) ** 0.5 if rng.random() < 0.5 else rng.beta(1.6, 3.2, 2)
    spins = directions * (sizes / np.linalg.norm(directions, axis=-1))[:, None]
    spins *= [0.3, 0.3, 1] if is_eccentric else 1
    cosine = rng.uniform(-1, 1)
    masses = np.array([1, ratio]) * mass / (1 + ratio)
    angles = np.arccos(cosine), rng.uniform(0, 2 * np.pi)
    binary = "IMRPhenomXPHM", STEP, TOP, masses, spins.ravel(), angles, 13.0
    (waves, _), (plain, peak) = polarizations(*binary), polarizations(*binary, quadrupole=True)
    waves, plain = np.array([waves, plain]) * np.exp(2j * np.pi * FREQUENCIES * peak)
    if is_eccentric:
        waves = eccentric(waves, mass, rng.uniform(0.05, 0.4), rng)
    start = carrier.from_masses(mass, ratio, masses @ spins[:, 2] / mass)
    in_plane = np.linalg.norm(spins[:, :2] * [[1], [ratio**2]])
    ringing = ringdown(carrier.symmetric_ratio(start), *spins[:, 2], in_plane)
    readings = np.array([mass, ringing / (mass * lal.MTSUN_SI)])
    return waves[:, BAND], plain[:, BAND], start, readings, is_eccentric


def project(waves, plain, start, power, rng):
    """G and b of the weak elements, b in the other polarization, the carrier, and its match."""
    frequencies, alone = FREQUENCIES[BAND], SourceResponse.alone()
    region = Region(1.0, 0.06, None, (-6.5, 1.5), (20.0, TOP), None)
    turn = rng.uniform(0, np.pi)
    seen, plain = np.array([np.cos(turn), np.sin(turn)]) @ np.array([waves, plain])
    scale = SNR / np.sqrt(squared(seen) @ power)

    def around(wave, reference):
        matched = (wave * scale * power)[None]
        data = NetworkLikelihood(
            frequencies, matched, power[None], matched[:0], np.zeros(0, int), 1.0
        )
        return Heterodyne(data, region, reference, alone, COSINES)

    # A carrier fitted to the whole wave would bend to imitate the harmonics.
    peaks, heights, _ = climb(around(plain, start), ChirpPrior(region), 8)
    start = peaks[heights.argmax()]
    heterodyne = around(seen, start)
    stream, lead = heterodyne.stream, heterodyne.carriers(start)[0]
    size = np.sqrt(stream.energies(lead))
    modulations, tracks = elements_of(heterodyne, COSINES)
    lead, elements = (
        lead / size,
        np.vstack([modulations * lead, *(one for one, _ in tracks)]) / size,
    )
    gram = beside_carrier(stream, lead, elements)

    def beside(own):
        heard = lead.conj() @ own.matched[0]
        return heard, elements.conj() @ own.minus(heard * lead[None]).matched[0]

    amplitude, projections = beside(stream)
    heard, both = zip(*(beside(around(wave, start).stream) for wave in waves), strict=True)
    crossed = (heard[0] * both[1] - heard[1] * both[0]) / squared(np.array(heard)).sum() * SNR
    match = abs(amplitude) / SNR
    return gram, projections / match, crossed[:ON_TRACK], start, match


def expect(grams, projections, variances):
    """The mean ln Z, and E|amplitude|² over the carrier's, for each binary and component."""
    roots, ln_determinants = gaussian.posterior_root(grams[:, None], variances * SNR**2 / 2)
    covariances = roots @ roots.conj().swapaxes(-1, -2)
    means = (covariances @ projections[:, None, :, None])[..., 0]
    noise = covariances @ grams[:, None]
    ln_evidences = (means * projections[:, None].conj()).real.sum(-1) / 2 - ln_determinants
    ln_evidences += np.einsum("...ii", noise).real
    spread = np.einsum("...ij,...ji->...i", noise, covariances).real + squared(roots).sum(-1)
    return ln_evidences, (squared(means) + 2 * spread) / SNR**2


def accelerated(old, new):
    """Plain EM crawls where the data says little, so each step goes three times as far."""
    return np.maximum(old * np.clip(new / (old + 1e-30), 0.6, 1.7) ** 3, 1e-7 * (old > 0))


def first_guess(count):
    """Variances (kind, element) of the orbit's elements, and (level, element) of the harmonics."""
    kinds, levels = np.zeros((len(structure.KINDS), count)), np.zeros((structure.LEVELS, count))
    slow = np.array([3e-4, 5e-4, 2e-3, 8e-3, 4e-2, 6e-4, 1e-3, 3e-3, LOOSE**2])[:, None]
    kinds[:, :COSINES] = slow / np.arange(1, COSINES + 1) ** 2
    kinds[:, PRECESSION] = np.array([0, 3e-4, 2e-3, 8e-3, 3e-2, 1e-4, 1e-4, 1e-4, 2e-3])[:, None]
    kinds[:, PRECESSION.stop : ON_TRACK] = 2 * slow
    kinds[list(structure.ECCENTRIC), SIDEBANDS] = np.outer(
        [4e-3, 2e-2, 8e-2], [1, 0.1, 0.03, 0.02, 0.1, 0.03, 0.3, 0.1, 0.03]
    )
    levels[1:, HARMONICS] = np.array([3e-4, 3e-3, 2e-2])[:, None]
    return kinds, levels


def mixture_weights(members, is_eccentric):
    """The prior (mass ratio, kind, level), from the `members` counted in each."""
    kinds, levels = members.sum(2) + 1, members.sum(1, keepdims=True) + 1
    # A kind with few members takes the levels that are usual at its mass ratio.
    levels = members + 4 * levels / levels.sum(axis=-1, keepdims=True)
    levels = levels + EVEN_LEVELS * levels.mean(axis=-1, keepdims=True)
    for chosen, total in (is_eccentric, ECCENTRIC_WEIGHT), (~is_eccentric, CIRCULAR_WEIGHT):
        kinds[:, chosen] *= total / kinds[:, chosen].sum(axis=-1, keepdims=True)
    return kinds[..., None] * levels / levels.sum(axis=-1, keepdims=True)


def learn(grams, projections, crossed, offsets, ln_ratios, is_eccentric):
    count, nearness = grams.shape[-1], structure.nearness(ln_ratios)
    kinds, levels = first_guess(count)
    # Precession spreads each harmonic too, so the orbits that precess most get their own levels.
    family = np.isin(np.arange(len(kinds)), structure.PRECESSING[2:]).astype(int)
    levels = np.array([levels, levels])
    eccentric_kinds = np.isin(np.arange(LEARNED), structure.ECCENTRIC)
    allowed = (is_eccentric[:, None] == eccentric_kinds)[..., None]
    weights = np.ones((len(structure.LN_RATIOS), LEARNED, 3))
    for _ in range(STEPS):
        variances = (kinds[:, None] + levels[family])[:LEARNED, 1:].reshape(3 * LEARNED, -1)
        ln_evidences, moments = expect(grams, projections, variances)
        ln_prior = np.log(np.tensordot(nearness, weights, 1) * allowed + 1e-300)
        belongs = shares(ln_evidences + ln_prior.reshape(-1, 3 * LEARNED)).reshape(-1, LEARNED, 3)
        members = belongs.sum(0)[..., None]
        sums = (moments.reshape(-1, LEARNED, 3, count) * belongs[..., None]).sum(0)
        kinds[:LEARNED] = accelerated(kinds[:LEARNED], sums.sum(1) / members.sum(1))
        for index, own in enumerate(levels):
            rows = family[:LEARNED] == index
            own[1:] = accelerated(own[1:], sums[rows].sum(0) / members[rows].sum(0))
        weights = mixture_weights(np.tensordot(nearness.T, belongs, 1), eccentric_kinds)
    second, members = kinds[:LEARNED, :ON_TRACK] + 1e-5, belongs.sum(2)[..., None]
    for _ in range(STEPS):
        moments = expect(grams[:, :ON_TRACK, :ON_TRACK], crossed, second)[1]
        second = accelerated(second, (moments * members).sum(0) / members.sum(0))
    scatter = np.sqrt((offsets[:, None] ** 2 * members).sum(0) / members.sum(0))
    loose = weights.sum(1, keepdims=True) * LOOSE_WEIGHT / (1 - LOOSE_WEIGHT)
    weights = np.concatenate([weights, loose], axis=1)
    none = NO_HARMONICS * weights.sum(-1, keepdims=True)
    save(
        "structure",
        digits=3,
        first=(kinds[:, None] + levels[family]).reshape(-1, count),
        second=np.vstack([second, second[2]]),
        scatter=np.vstack([scatter, scatter.max(axis=0)]),
        weights=np.dstack([none, (1 - NO_HARMONICS) * weights]).reshape(len(weights), -1),
    )


def simulate(rng):
    curves, rows = list(powers()), []
    for index in range(COUNT):
        *binary, readings, is_eccentric = draw_binary(rng)
        *found, best, match = project(*binary, curves[index % len(curves)], rng)
        if match > LEAST_MATCH:
            offsets = np.log(readings / carrier.readings(best))
            rows.append((*found, offsets, binary[2][carrier.RATIO], is_eccentric))
    return [np.array(column) for column in zip(*rows, strict=True)]


if __name__ == "__main__":
    learn(*simulate(np.random.default_rng(1)))
