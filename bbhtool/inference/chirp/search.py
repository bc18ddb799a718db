"""The `chirp` hypothesis: search from several starts, and keep the best fit with its glitches."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bbhtool.inference.chirp import bank
from bbhtool.inference.chirp import starts as chirps
from bbhtool.inference.chirp.fit import ChirpFit
from bbhtool.inference.glitches import Glitches
from bbhtool.inference.hypotheses import CLEAR, HOPELESS, LOUD, Fitter, Hypothesis
from bbhtool.models.chirp import carrier
from bbhtool.models.chirp.population import ChirpPrior
from bbhtool.models.wavelets import VARIANCE
from bbhtool.series import Array, Interval

# Chirp masses in M☉. A long search for light binaries is spared where a heavier one is clear.
LIGHTER = (9.0, 2.6)
LONG = 28.0  # under this the usual bank has holes at rare mass ratios and spins
# What fitting the glitches again can win back, in ln Z and as a share of the wave's. A start
# that lies further behind has dropped the wavelets of a loud glitch.
REGAINED, REGAINED_SHARE = 200.0, 0.1
FEW = 4  # wavelets


def find_chirp(fitter: Fitter) -> Hypothesis[ChirpFit]:
    light, heavy = bank.chirp_masses(ChirpPrior(fitter.region))
    steps = [] if fitter.region.mass else [mass * fitter.region.stretch for mass in LIGHTER]
    bands = [
        (low, high)
        for high, low in pairwise([heavy, *(one for one in steps if light < one < heavy), light])
    ]
    tried: list[chirps.ChirpStart] = []
    best = _search(fitter, None, tried, bands[0])
    if fitter.has_near(best.glitches) or not fitter.is_clear(best):
        best = _search(fitter, best, tried, bands[0], thorough=True)
    for band in bands[1:]:
        # A light binary can pass for a weak, heavier one with glitches before it.
        plain = best.wave.energy > LOUD or not fitter.has_near(best.glitches)
        if fitter.is_clear(best) and plain and best.wave.chirp_mass > 1.3 * band[1]:
            break
        best = _search(fitter, best, tried, band)
    mass, strained = best.wave.chirp_mass, fitter.has_near(best.glitches) or best.wave.is_strained
    if strained and mass < LONG * fitter.region.stretch and best.ln_evidence > fitter.ln_alone:
        best = _search(fitter, best, tried, (mass / 1.55, mass * 1.25), dense=True)
        if fitter.has_near(best.glitches) and best.wave.is_strained:
            # Wavelets may hold harmonics that only the sampled carrier can take from them.
            best.wave.posterior()
            best = fitter.settle(best)
    return best


def _search(
    fitter: Fitter,
    best: Hypothesis[ChirpFit] | None,
    tried: list[chirps.ChirpStart],
    masses: Interval,
    thorough: bool = False,
    dense: bool = False,
) -> Hypothesis[ChirpFit]:
    """The better of `best` and what a bank finds. `tried` grows with the starts fitted."""
    for start in chirps.starts(
        fitter.setting, fitter.glitch, fitter.alone, masses, thorough, dense
    )[:3]:
        if best is None or _may_win(fitter, start, best, tried, thorough):
            tried.append(start)
            found = _chirp_from(fitter, start)
            best = found if best is None or found.ln_evidence > best.ln_evidence else best
    assert best is not None
    return best


def _chirp_from(fitter: Fitter, start: chirps.ChirpStart) -> Hypothesis[ChirpFit]:
    """Wavelets on its track may be the wave's own, so each detector's are tried without too."""
    best: Hypothesis[ChirpFit] | None = None
    for glitches in _rivals(fitter, start):
        dropped = glitches is not start.glitches
        data, ln_rest = fitter.glitch.absorb(glitches)
        found = Hypothesis(
            ChirpFit(fitter.setting, data, start.parameters, start.response), glitches, ln_rest
        )
        behind = HOPELESS if fitter.has_near(fitter.alone) else 0
        if dropped:
            behind = REGAINED + REGAINED_SHARE * found.wave.ln_evidence
        if found.ln_evidence > fitter.ln_alone - behind:
            found = fitter.settle(found)
        best = found if best is None or found.ln_evidence > best.ln_evidence else best
        left = fitter.glitch.touching(best.glitches, start.signal)
        # A chirp that gains less than its start promised may have swallowed a glitch.
        promised = max(fitter.ln_alone + CLEAR, start.ln_evidence)
        if best.ln_evidence > promised and not any(one.any() for one in left):
            break
    assert best is not None
    return best


def _rivals(fitter: Fitter, start: chirps.ChirpStart) -> Iterator[Glitches]:
    """Its glitches with none of the wavelets on its track, with some of them, and with all."""
    touching = fitter.glitch.touching(start.glitches, start.signal)
    rows = [row for row, one in enumerate(touching) if one.any()]
    for dropped in [rows, *([row] for row in rows if len(rows) > 1)] if rows else []:
        yield tuple(
            fit[~touching[row]] if row in dropped else fit for row, fit in enumerate(start.glitches)
        )
    if any(1 < one.sum() <= FEW for one in touching):
        # A blip on the merger is one loud wavelet, and the wave's own lie around it.
        kept = [~one for one in touching]
        for row in rows:
            loudness = start.glitches[row].wavelets[:, VARIANCE]
            kept[row][np.argmax(np.where(touching[row], loudness, -np.inf))] = True
        yield tuple(fit[own] for fit, own in zip(start.glitches, kept, strict=True))
    yield start.glitches


def _may_win(
    fitter: Fitter,
    start: chirps.ChirpStart,
    best: Hypothesis[ChirpFit],
    tried: list[chirps.ChirpStart],
    thorough: bool,
) -> bool:
    def same(other: Array, glitches: Glitches) -> bool:
        apart = np.abs(other - start.parameters)
        close = (
            apart[carrier.TIME] < fitter.region.tolerance / 2 and apart[carrier.CHIRP_MASS] < 0.2
        )
        return bool(close) and list(map(len, glitches)) == list(map(len, start.glitches))

    # A loud glitch gives any template a high rank, so away from a clear chirp that says nothing.
    away = abs(start.parameters - best.wave.best)[carrier.TIME] > 2 * fitter.region.tolerance
    ranked = not (away and fitter.is_clear(best))
    # A long chirp has lesser peaks close by, which follow only its end.
    if ranked and tried and start.rank > max(one.rank for one in tried) + CLEAR:
        return True
    if same(best.wave.best, best.glitches) or any(
        same(one.parameters, one.glitches) for one in tried
    ):
        return False
    # Wavelets can outdo a template that is only near a long chirp, until that is refined.
    if ranked and not thorough and start.rank > best.wave.ln_evidence + CLEAR:
        return True
    # A coarse bank misses about a quarter of what a refined fit gains.
    gain = start.ln_evidence - fitter.ln_alone
    return (
        gain + 0.3 * max(gain, 0) + 3 * fitter.has_near(fitter.alone)
        > best.ln_evidence - fitter.ln_alone
    )
