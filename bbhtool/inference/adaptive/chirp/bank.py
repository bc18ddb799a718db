"""The search for a chirp: correlate each detector with a coarse bank of carriers."""

import numpy as np

from bbhtool.inference.adaptive.chirp import carrier
from bbhtool.inference.adaptive.coincidence import Peak, coincident_peaks
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.streams import Data, lag_series, phasor
from bbhtool.series import Array

SPACING = 0.6  # radians of rms phase between neighbours
LARGEST_STEP = 0.1  # in ln(ringdown frequency)
LARGEST_BANK = 1500
BLOCK = 24  # carriers filtered at once


def search(data: Data, region: Region, light_times: Array, count: int) -> list[tuple[Array, Peak]]:
    """The parameters of the best `count` carriers, each with its peak."""
    bank, ln_share = _lay_out(data, region)
    start, end = region.merger_times
    middle, reach = (start + end) / 2, (end - start) / 2
    bank[:, carrier.TIME] = middle
    matched, power = data.matched.astype(np.complex64), data.power.astype(np.float32)
    blocks = []
    for first in range(0, len(bank), BLOCK):
        block = bank[first : first + BLOCK]
        top = carrier.CUT_OFF * np.exp(block[:, carrier.RINGDOWN].max())
        frequencies = data.below(top).frequencies
        size, conjugates = _conjugate_carriers(block, frequencies)
        products = conjugates * matched[:, None, : len(frequencies)]
        times, series = lag_series(
            products, data.frequencies[: len(frequencies)], reach, data.frequencies[-1]
        )
        norms = np.maximum(power[:, : len(frequencies)] @ (size**2).T, 1e-30)
        blocks.append((series.real**2 + series.imag**2) / norms[..., None])
    peaks = coincident_peaks(
        np.concatenate(blocks, axis=1), times + middle, light_times, ln_share[:, None], count
    )
    return [
        (np.append(bank[peak.row, : carrier.TIME], np.clip(peak.time, start, end)), peak)
        for peak in peaks
    ]


def _conjugate_carriers(block: Array, frequencies: Array) -> tuple[Array, Array]:
    single, rough = block.astype(np.float32), frequencies.astype(np.float32)
    size = carrier.amplitude(single[:, carrier.RINGDOWN], rough)
    return size, size * phasor(-carrier.phase(single, rough))


def _lay_out(data: Data, region: Region) -> tuple[Array, Array]:
    """Carriers spaced by their mismatch, and the log of the prior's share that each stands for.

    The ringdown frequency does most of the work. Light binaries also need a second direction,
    the correction that a change of mass cannot imitate.
    """
    edges = np.unique(np.geomspace(1, len(data.frequencies), 96).astype(int)) - 1
    power = np.add.reduceat(data.power.sum(axis=0), edges)
    frequencies = np.add.reduceat(data.frequencies, edges) / np.diff(
        edges, append=len(data.frequencies)
    )
    ringdowns = np.log(np.geomspace(*region.ringdowns, 64))
    centres = carrier.typical(ringdowns)
    weights = carrier.amplitude(ringdowns, frequencies) ** 2 * power
    weights /= weights.sum(axis=-1, keepdims=True)
    nudge = np.array([1e-3, 0, 0, 0])
    by_mass = (
        carrier.phase(centres + nudge, frequencies) - carrier.phase(centres, frequencies)
    ) / 1e-3
    terms = carrier.phase_terms(ringdowns, frequencies)
    directions = np.stack([np.ones_like(by_mass), terms[:, 2], by_mass, terms[:, 1]], axis=-1)
    factor = np.linalg.qr(directions * np.sqrt(weights)[..., None]).R
    per_mass, per_correction = np.abs(factor[:, 2, 2]), np.abs(factor[:, 3, 3])
    density = np.maximum(per_mass / SPACING, 1 / LARGEST_STEP)
    held = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(ringdowns)))
    marks = np.linspace(0, held[-1], min(int(held[-1]) + 2, LARGEST_BANK // 3))
    line = carrier.typical(np.interp(marks, held, ringdowns))
    ln_share = -np.log(np.interp(marks, held, density))
    offset = 1.7 * carrier.CORRECTION_SCATTER * carrier.TYPICAL_SWEEP
    needs_sides = np.interp(marks, held, per_correction) * offset > SPACING / 2
    sides = [line[needs_sides] + np.array([0, 0, sign * offset, 0]) for sign in (-1, 1)]
    bank = np.concatenate([line, *sides])
    ln_share = np.concatenate([ln_share, *[ln_share[needs_sides] - 1] * 2])
    order = np.argsort(bank[:, carrier.RINGDOWN], kind="stable")
    return bank[order], ln_share[order]
