"""Fit the chirp's template to IMRPhenomXAS, and write learned/template.json. It takes seconds."""

import lal
import lalsimulation
import numpy as np
from common import polarizations, ringdown, save

from bbhtool.gaussian import norm
from bbhtool.models.chirp import template
from bbhtool.models.constants import learned
from bbhtool.units import SOLAR_MASS

MASS = 50.0
X = np.append(np.geomspace(0.005, 0.3, 90), np.linspace(0.31, 1.45, 90))


def spectrum(masses, spin, frequencies):
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    return lalsimulation.SimIMRPhenomXASFrequencySequence(
        sequence, *(mass * lal.MSUN_SI for mass in masses), spin, spin, 1e25, 0.0, 20.0, None
    ).data.data


def amplitude_and_phase(ratio, spin, frequencies):
    """ln A, and Ψ less its leading term, with the peak at time zero."""
    masses, eta = (MASS / (1 + ratio), MASS * ratio / (1 + ratio)), ratio / (1 + ratio) ** 2
    # Dense enough to unwrap, once the leading term is out.
    dense = np.geomspace(frequencies[0], frequencies[-1], 12_000)
    leading = 3 / (128 * eta) * (np.pi * MASS * SOLAR_MASS * dense) ** (-5 / 3)
    wave = spectrum(masses, spin, dense)
    phase = -np.unwrap(np.angle(wave * np.exp(1j * leading)))
    even = np.arange(1, 8192) / 4
    high = spectrum(masses, spin, even) * np.sin(np.pi / 2 * np.clip(even / 15 - 2, 0, 1)) ** 2
    peak = np.abs(np.fft.fftshift(np.fft.ifft(high, 2**17))).argmax() / 2**15 - 2
    phase -= 2 * np.pi * dense * peak
    return (np.interp(frequencies, dense, one) for one in (np.log(np.abs(wave) + 1e-300), phase))


def least_squares(terms, functions, targets, weights):
    """Coefficients (term, function). Each binary is free to add a constant."""
    shares = weights**2 / (weights**2).sum(axis=-1, keepdims=True)
    functions = functions - np.einsum("bx,bxj->bj", shares, functions)[:, None]
    targets = targets - (shares * targets).sum(axis=-1, keepdims=True)
    design = np.einsum("bt,bxj,bx->bxtj", terms, functions, weights).reshape(targets.size, -1)
    scale = np.linalg.norm(design, axis=0)
    found = np.linalg.lstsq(design / scale, (targets * weights).ravel(), rcond=1e-10)[0] / scale
    return found.reshape(terms.shape[1], -1)


def fit():
    nodes = np.cos(np.linspace(0, np.pi, 13))
    root, spins = (one.ravel() for one in np.meshgrid(0.675 + nodes * 0.322, 0.98 * nodes))
    eta = root**2 / 4
    ratios = (1 - np.sqrt(1 - 4 * eta)) / (1 + np.sqrt(1 - 4 * eta))
    terms = template.polynomials(template.from_masses(MASS, ratios, spins))
    ln_ringdowns = np.log([ringdown(*one) for one in zip(eta, spins, spins, strict=True)])
    ringdown_weights = np.linalg.lstsq(terms, ln_ringdowns)[0]
    dimensionless = np.exp(terms @ ringdown_weights)[:, None] * X
    found = zip(ratios, spins, dimensionless / (MASS * SOLAR_MASS), strict=True)
    ln_amplitudes, phases = np.array([list(amplitude_and_phase(*one)) for one in found]).swapaxes(
        0, 1
    )
    ln_amplitudes += 7 / 6 * np.log(X)
    sizes = np.exp(ln_amplitudes - ln_amplitudes[:, :1])
    # Common binaries count for more, and the early inspiral's errors go into the chirp mass.
    weights = np.minimum(sizes, 1) * np.minimum(1, X / 0.1) * (root * (1.3 - spins**2))[:, None]
    offsets = np.broadcast_to((X[:, None] - 1) / template.WIDTHS, (*sizes.shape, 2))
    roots = np.sqrt(1 + offsets**2)
    powers = np.cbrt(np.pi * dimensionless)[..., None] ** template.PHASE_POWERS
    functions = np.concatenate([powers, offsets / roots], axis=-1) / eta[:, None, None]
    powers = np.broadcast_to(X[:, None] ** template.AMPLITUDE_POWERS, (*sizes.shape, 3))
    save(
        "template",
        ringdown=ringdown_weights,
        phase=least_squares(terms, functions, phases, weights),
        amplitude=least_squares(terms, np.dstack([powers, roots]), ln_amplitudes, weights),
    )
    learned.cache_clear()


def check(rng):
    """Matches with binaries that the fit did not use, at their own parameters."""
    frequencies = np.arange(8193) / 8
    psd = [lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f) for f in frequencies[200:]]
    weight, matches = 1 / np.sqrt(psd), []
    for _ in range(200):
        mass, ratio = np.exp(rng.uniform(np.log([15, template.LOWEST_RATIO]), np.log([400, 1])))
        spin, masses = rng.uniform(-0.95, 0.95), np.array([1, ratio]) * mass / (1 + ratio)
        true = polarizations("IMRPhenomXAS", 1 / 8, 1024, masses, (0, 0, spin) * 2, lowest=15.0)[0]
        parameters = template.from_masses(mass, ratio, spin)
        ln_amplitude, phase = template.evaluate(parameters, frequencies[200:])
        ours, true = np.exp(ln_amplitude - 1j * phase) * weight, true[0, 200:] * weight
        series = np.fft.ifft(ours.conj() * true, 2**16, norm="forward")
        matches.append(np.abs(series).max() / norm(ours) / norm(true))
    print(
        "match: median {:.4f}, 5% {:.4f}, least {:.4f}".format(
            *np.quantile(matches, [0.5, 0.05, 0])
        )
    )


if __name__ == "__main__":
    fit()
    check(np.random.default_rng(1))
