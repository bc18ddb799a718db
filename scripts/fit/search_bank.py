"""Choose the templates that `search` filters with.

    python scripts/fit/search_bank.py

Of many binaries, it keeps the few that best cover the others. It then prints the bank's matches
with LAL's waveforms, by mass.
"""

import numpy as np
from common import polarizations, save
from scipy import fft

from bbhtool.models.chirp import template
from bbhtool.triggers import bank

# The search's cost is in proportion to the first number. The second are spent on heavy binaries,
# whose templates are cheap, and need a close fit to be told from glitches.
TEMPLATES, HEAVY_TEMPLATES = 170, 35
BINARIES = 5000
MASSES = (15.0, 500.0)
TILT = 0.8  # masses are drawn with a density per logarithm of mass^-TILT: light ones differ most
SHIFTS = np.arange(-3, 4) * 1.2e-3  # seconds, tried after aligning the phases' slopes
# Fine enough to follow the phase of the lightest binary.
FREQUENCIES = np.union1d(
    np.linspace(22.0 ** (-5 / 3), 100.0 ** (-5 / 3), 600) ** (-3 / 5), np.arange(101, 500, 3.0)
)


def draw(rng, count, masses=MASSES):
    """Total masses, ratios from 1/3 to 1, and aligned spins like those seen so far."""
    total = np.sort(rng.uniform(masses[1] ** -TILT, masses[0] ** -TILT, count) ** (-1 / TILT))
    spin = np.clip(rng.normal(0.05, 0.17, count), -0.8, 0.8)
    return total, rng.triangular(1 / 3, 1, 1, count), spin


def aligned(spectra):
    """Whitened, of unit SNR, and moved in time so that the phase has no mean slope."""
    whitened = spectra * bank.typical_weight(FREQUENCIES) * np.sqrt(np.gradient(FREQUENCIES))
    whitened /= np.linalg.norm(whitened, axis=1, keepdims=True)
    power = np.abs(whitened) ** 2
    mean, spread = bank.moments(power, FREQUENCIES)
    offsets = FREQUENCIES - mean[:, None]
    slope = np.sum(power * offsets * np.unwrap(np.angle(whitened)), axis=1) / spread**2
    return (whitened * np.exp(-1j * slope[:, None] * offsets)).astype(np.complex64)


def matches(waves, reach=900):
    """Of each with those near it in the list."""
    best = np.zeros((len(waves), len(waves)), np.float32)
    for shift in SHIFTS:
        moved = waves.conj() * np.exp(2j * np.pi * shift * FREQUENCIES).astype(np.complex64)
        for first in range(0, len(waves), 250):
            rows, columns = slice(first, first + 250), slice(max(0, first - reach), first + reach)
            found = np.abs(waves[rows] @ moved[columns].T)
            best[rows, columns] = np.maximum(best[rows, columns], found)
    return best


def cover(gains, count, chosen=()):
    """`count` rows, added to `chosen` one by one to raise the sum of the columns' maxima most."""
    held, chosen = gains[list(chosen)].max(axis=0, initial=0), list(chosen)
    bounds = gains.sum(axis=1)  # what a row adds can only fall
    while len(chosen) < count:
        row = int(bounds.argmax())
        bounds[row] = np.maximum(gains[row] - held, 0).sum()
        if bounds[row] >= bounds.max():
            chosen.append(row)
            held = np.maximum(held, gains[row])
    return chosen


def fit(rng):
    parameters = template.from_masses(*draw(rng, BINARIES))
    parameters = parameters[np.argsort(parameters[:, template.CHIRP_MASS])].round(5)
    found = matches(aligned(bank.chirps(parameters, FREQUENCIES)))
    masses = template.total_mass(parameters)
    chosen = cover(found**2, TEMPLATES)
    heavy = (np.minimum(masses, 120) ** 4).astype(np.float32)
    chosen = sorted(cover(found**2 * heavy, TEMPLATES + HEAVY_TEMPLATES, chosen))
    # Masses are evenly likely in their logarithm. A binary shares itself among the templates
    # by how often each would be its loudest at an SNR of 8.
    shares = np.exp(32 * (found[chosen] ** 2 - 1))
    prior = shares / shares.sum(axis=0) @ masses**TILT
    save("search_bank", parameters=parameters[chosen], ln_prior=np.log(prior / prior.sum()))


def check(rng):
    frequencies = np.arange(160, 4000) / 8
    weight = bank.typical_weight(frequencies)
    templates = bank.chirp_bank().spectra(frequencies) * weight
    templates = (templates / np.linalg.norm(templates, axis=1)[:, None]).astype(np.complex64)
    print("Solar masses  median match  10th percentile")
    for masses in ((15, 20), (20, 30), (30, 60), (60, 200), (200, 500)):
        best = []
        for mass, ratio, spin in zip(*draw(rng, 40, masses), strict=True):
            pair = np.array([1, ratio]) * mass / (1 + ratio)
            wave = polarizations("IMRPhenomXAS", 1 / 8, 1024, pair, (0, 0, spin) * 2, lowest=15.0)
            wave = wave[0][0, 160:4000] * weight
            wave = (wave / np.linalg.norm(wave)).astype(np.complex64)
            best.append(np.abs(fft.fft(templates * wave.conj(), 8192)).max())
        median, tenth = np.quantile(best, [0.5, 0.1])
        print(f"{masses[0]:4} to {masses[1]:<4} {median:10.3f} {tenth:14.3f}")


if __name__ == "__main__":
    fit(np.random.default_rng(1))
    check(np.random.default_rng(2))
