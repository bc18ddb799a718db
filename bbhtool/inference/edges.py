"""Warnings for a fit at an edge of its prior, or whose error bars are in doubt."""

from collections.abc import Iterator, Sequence

from bbhtool.inference.glitches import Glitches
from bbhtool.inference.peaks.candidates import Candidate
from bbhtool.models.chirp.population import FAMILY, ChirpPrior
from bbhtool.models.prior import Prior
from bbhtool.models.reconstruction import Glitch, MergerFeatures, Sampling
from bbhtool.models.region import Region

NEAR_EDGE = 1.06  # in mass


def glitch_limit_warnings(
    prior: Prior, glitches: Glitches, names: tuple[str, ...]
) -> Iterator[str]:
    for name, fit in zip(names, glitches, strict=True):
        if len(fit) >= prior.glitch().most_wavelets:
            yield (
                f"The glitches of {name} took all the {len(fit)} wavelets allowed, so part of them "
                "is left in the data. Trust nothing near them."
            )


def fit_warnings(prior: Prior, best: Candidate, sampling: Sampling) -> Iterator[str]:
    if len(best.wavelets) >= prior.burst().most_wavelets:
        yield f"The burst took all the {len(best.wavelets)} wavelets allowed, and misses some."
    if not sampling.converged:
        yield (
            f"The sampler gave up with {sampling.effective_samples:.0f} effective samples, so the "
            "error bars and Bayes factors are rough. See whether another --seed agrees."
        )


def time_warnings(region: Region, peak: float) -> Iterator[str]:
    start, end = region.peak_times
    if (
        region.window is None
        and not start + region.time_scale / 2 < peak < end - region.time_scale / 2
    ):
        yield (
            f"The wave peaks {peak:+.3g} s from --time, at the edge of where it is looked for, "
            "and may go on beyond. Give a --time nearer to it."
        )


def glitch_warnings(region: Region, glitches: Sequence[Glitch], peak: float) -> Iterator[str]:
    padded = [(one.detector, region.padded(one.span, 0.5)) for one in glitches]
    for name in dict.fromkeys(name for name, (start, end) in padded if start < peak < end):
        yield (
            f"A glitch in {name} lies on the wave's peak. The error bars allow for the splits "
            f"between the two that were found. If one was missed, they are too small in {name}."
        )


def mass_warnings(region: Region, merger: MergerFeatures) -> Iterator[str]:
    mass, (light, heavy) = merger.total_mass, ChirpPrior(region).masses
    if mass.lower < light * NEAR_EDGE or mass.upper > heavy / NEAR_EDGE:
        remedy = "Correct or leave out --mass." if region.mass else "Give --mass to look elsewhere."
        yield f"The chirp's mass presses against its range, {light:.3g} to {heavy:.3g} M☉. {remedy}"
    light, heavy = FAMILY
    asked_for = region.stretch != 1 or (region.mass or 0) > heavy
    if not (asked_for or light <= mass.median <= heavy):
        risk = "Glitches can look like this."
        if mass.median < light:
            risk = "This may hold a neutron star, whose tides the error bars do not allow for."
        yield (
            f"A total mass of {mass.median:.3g} M☉ is outside the family of `chirp`, which is "
            f"black holes of {light:g} to {heavy:g} M☉ in all. {risk}"
        )
