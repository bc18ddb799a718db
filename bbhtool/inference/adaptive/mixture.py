"""The evidence-weighted mean of the priors: the `auto`, `burst` and `chirp` methods."""

import numpy as np

from bbhtool.data.segment import Segment
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.inference.adaptive import average, evidence
from bbhtool.inference.adaptive.candidates import SHAPES, Fitter, Posterior
from bbhtool.inference.adaptive.fit import Shape, resample
from bbhtool.inference.adaptive.quality import Quality
from bbhtool.inference.adaptive.region import Region
from bbhtool.inference.adaptive.sky.posterior import SkyPosterior, sky_map
from bbhtool.inference.adaptive.streams import Data
from bbhtool.models.reconstruction import Hints, Reconstruction
from bbhtool.models.response import Response
from bbhtool.series import Progress, no_progress

SMALLEST_WEIGHT = 0.03  # a prior below this would move the estimate less than the sampling does
SHAPES_FOR_POLARIZATIONS = 24
SHAPES_FOR_BAND = 6
# Real noise is not quite stationary, real binaries precess, and a burst's wavelets were chosen at
# one direction. Raising a map to these powers restores its coverage (docs/validation.md).
MAP_TEMPERING = {evidence.CHIRP: 0.8, evidence.CHIRP_AND_WAVELETS: 0.8, evidence.BURST: 0.3}


def reconstruct(
    segment: Segment,
    network: Network | None,
    method: str,
    hints: Hints,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Reconstruction:
    """Let the data choose the prior. `network` is None for one detector."""
    region = Region.of(segment, hints)
    data = Data.of(region.confine(segment))
    found = evidence.weigh(Fitter(data, region, network, hints.direction, rng, progress), method)
    weights = {name: weight for name, weight in found.weights.items() if weight >= SMALLEST_WEIGHT}
    posteriors = {name: found.candidates[name].sample() for name in weights}
    skies: dict[SkyPosterior, float] = {}
    for name, posterior in posteriors.items():
        if posterior.sky:
            skies[posterior.sky] = skies.get(posterior.sky, 0) + weights[name]
    for one in skies:
        one.sharpen()

    progress("waveform", 0.0)
    names = [list(weights)[row] for row in resample(np.log(list(weights.values())), SHAPES, rng)]
    samples = _samples(posteriors, names, None, rng)
    band = average.filled_band(data, samples[:SHAPES_FOR_BAND])
    signal = average.average(
        data, segment.grid, band, samples, average.in_detectors, hints.draws, rng
    )
    progress("waveform", 0.6)

    sky = polarizations = direction = delays = None
    if network:
        if hints.direction is None:
            tempering = sum(MAP_TEMPERING[name] * share for name, share in found.weights.items())
            sky = sky_map(list(skies), np.array(list(skies.values())), tempering)
        direction = sky.best if sky else hints.direction
        assert direction is not None
        towards = (
            _samples(posteriors, names[:SHAPES_FOR_POLARIZATIONS], direction, rng)
            if sky
            else samples
        )
        polarizations = average.average(
            data, segment.grid, band, towards, average.at_centre(direction.psi), hints.draws, rng
        )
        delays = tuple(
            np.median([one.delays - one.delays[0] for _, one in samples], axis=0).tolist()
        )
    progress("waveform", 1.0)

    quality = Quality(segment, signal)
    snr, detector_snrs = quality.snrs()
    span = quality.span(region.reach)
    return Reconstruction(
        signal=signal,
        span=span,
        written=region.with_ringing(span),
        snr=snr,
        detector_snrs=detector_snrs,
        bins=quality.bins,
        detected=found.detected,
        fidelity=quality.fidelity([names[draw % SHAPES] for draw in range(hints.draws)], rng),
        ln_bayes={name: one.ln_evidence for name, one in found.candidates.items()},
        weights=found.weights,
        polarizations=polarizations,
        direction=direction,
        arrival_delays=delays,
        sky=sky,
        coherence=found.coherence,
    )


def _samples(
    posteriors: dict[str, Posterior],
    names: list[str],
    direction: Direction | None,
    rng: np.random.Generator,
) -> list[tuple[Shape, Response]]:
    """A shape and a response from the prior that each of `names` calls for."""
    pools = {}
    for name, posterior in posteriors.items():
        if count := names.count(name):
            responses = (
                posterior.sky.draw(count, rng, direction)
                if posterior.sky
                else [Response.alone()] * count
            )
            pools[name] = zip(posterior.shapes, responses, strict=False)
    return [next(pools[name]) for name in names]
