"""Is a simulation accurate enough for data analysis? (section VIII)"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bbhtool import information
from bbhtool.analyses.accuracy import report
from bbhtool.analyses.accuracy.settings import AccuracySettings
from bbhtool.analyses.curves import only_curve
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.simulation import Selection, Simulation, load_alike
from bbhtool.errors import InputError
from bbhtool.series import Interval, NoiseCurve, Progress
from bbhtool.simulations import accuracy as measures
from bbhtool.simulations.accuracy import TYPICAL_BINS, Comparison, Pair
from bbhtool.simulations.convergence import richardson
from bbhtool.simulations.harmonics import matching_azimuth, observed
from bbhtool.simulations.waveform import Waveform
from bbhtool.units import RINGDOWN_FREQUENCY, SOLAR_MASS

TYPICAL_SNR = 10.0

_SWEEP = 10


@dataclass(frozen=True)
class _Judge:
    """How every pair of one call is compared."""

    curve: NoiseCurve
    band: Interval | None
    align: bool
    masses: list[float]
    progress: Progress

    def compare(self, names: Sequence[str], coarse: Waveform, fine: Waveform) -> list[Comparison]:
        pair, found = Pair(coarse, fine, self.align), []
        for mass in self.masses:
            try:
                found.append(pair.compare(self.curve, mass, self.band))
            except InputError as error:
                raise InputError(f"{' and '.join(names)}: {error}") from None
            self.progress("Comparing", len(found) / len(self.masses))
        return found


def analyse(settings: AccuracySettings) -> Outcome:
    """Compare each run, from coarse to fine, with the next."""
    mass, band, snr, align = settings.mass, settings.band, settings.snr, not settings.no_align
    curve, curve_inputs = only_curve(settings)
    chosen = Selection.of(settings)
    if len(mass) == 1 and chosen.file_mass is None:
        chosen = replace(chosen, file_mass=mass[0])  # files in seconds are compared as they are
    simulations = load_alike(settings.runs, chosen)
    warnings = [*curve.warnings, *(warning for run in simulations for warning in run.warnings)]
    waves = _comparable(simulations, chosen, align, warnings)

    low = max(band[0], curve.band[0]) if band else measures.lowest_useful_frequency(curve)
    lightest = [measures.lightest_mass(wave, low) for wave in waves]
    masses = sorted(set(mass)) or _sweep(max(lightest), low)
    for run, least in zip(simulations, lightest, strict=True):
        if masses[0] < least:
            warnings.append(
                f"{run.path} starts inside the band for masses below {least:.3g} solar masses: at "
                f"{low * least / masses[0]:.3g} Hz for {masses[0]:g} M☉, and the band starts at "
                f"{low:.3g} Hz. Δ there leaves out the inspiral that was not simulated."
            )

    paths = [run.path for run in simulations]
    allowed = measures.allowed_delta(snr)
    judge = _Judge(curve, band, align, masses, settings.progress)
    found = [
        judge.compare(names, *pair)
        for names, pair in zip(pairwise(paths), pairwise(waves), strict=True)
    ]
    rows = [
        _row(comparison, names, allowed, snr or TYPICAL_SNR)
        for names, comparisons in zip(pairwise(paths), found, strict=True)
        for comparison in comparisons
    ]
    results: dict[str, Any] = {
        "passes": all(row["passes"] for row in rows[-len(masses) :]),
        "allowed_delta": allowed,
        "reference_snr": snr or TYPICAL_SNR,
        "noise_curve": curve.name,
        "comparisons": rows,
        "convergence": _convergence(judge, paths, waves, settings.resolutions, allowed),
        "simulations": [run.describe() for run in simulations],
    }
    if results["convergence"] and not results["convergence"]["converges"]:
        warnings.append(f"The runs do not converge: {results['convergence']['reason']}.")
    return Outcome(
        "accuracy",
        results,
        settings={"mass": masses},
        inputs=[*(run.record for run in simulations), *curve_inputs],
        warnings=list(dict.fromkeys(warnings)),
        summary=report.summary(results),
        tables=report.tables(results),
        figures=report.plots(paths, waves, found, allowed),
        failed=settings.check and not results["passes"],
    )


def _comparable(
    runs: list[Simulation], selection: Selection, align: bool, warnings: list[str]
) -> list[Waveform]:
    """The waveforms, with differences of convention taken out."""
    waves = [runs[-1].waveform]
    for coarse, fine in reversed(list(pairwise(runs))):
        names, wave, target = f"{coarse.path} and {fine.path}", coarse.waveform, waves[0]
        if coarse.units.calibrated != fine.units.calibrated:
            raise InputError(
                f"{names} give their amplitudes in different units, and Δ counts the amplitude. "
                "Give --file-mass and --file-distance for the one in physical units."
            )
        if coarse.mode != fine.mode:
            raise InputError(
                f"{names} hold the modes {coarse.mode} and {fine.mode}. Give one mode."
            )
        delay = measures.rough_delay(wave, target) if align else 0.0
        if measures.shared_span(wave, target, delay) is None:
            way = "Give runs of one binary." if align else "Leave out --no-align."
            raise InputError(
                f"{names} share no time, or less than a cycle: they span {wave.span[0]:.6g} to "
                f"{wave.span[1]:.6g} M and {target.span[0]:.6g} to {target.span[1]:.6g} M. {way}"
            )
        if coarse.record["sha256"] == fine.record["sha256"]:
            warnings.append(f"{names} hold the same numbers, so Δ says nothing of their error.")
        if measures.shared_span(wave, target, 0) is None:
            warnings.append(
                f"{names} share no time by their own clocks, so their mergers were lined up."
            )
        if coarse.details["radii"] != fine.details["radii"] and coarse.details["radii"]:
            warnings.append(f"{names} were not extracted at one radius, and Δ counts that too.")
        if align and selection.inclination is not None:
            # The peak of a sum of modes moves with the azimuth, and that of one mode does not.
            delay = measures.rough_delay(coarse.modes[coarse.mode], fine.modes[fine.mode])
            azimuth = matching_azimuth(coarse.modes, selection.inclination, target, delay)
            wave = observed(coarse.modes, selection.inclination, azimuth)
            coarse.choices.append(f"Turned to azimuth {azimuth:.4f}, to face the next run.")
        elif not align and _opposite(wave, target):
            wave = Waveform(wave.times, -wave.values)
            coarse.choices.append("Changed its sign, which is opposite to the next run's.")
        waves.insert(0, wave)
    return waves


def _opposite(coarse: Waveform, fine: Waveform) -> bool:
    """Whether the runs start half a cycle apart, before any error can have built up."""
    start = max(coarse.span[0], fine.span[0])
    early = fine.between(start, start + 2 / fine.start_frequency)
    return bool(abs(np.angle(np.vdot(-coarse.at(early.times), early.values))) < 0.3)


def _sweep(lightest: float, low_frequency: float) -> list[float]:
    """From where the run fills the band, to where little but its ringdown is left in it."""
    heaviest = max(RINGDOWN_FREQUENCY / (2 * low_frequency * SOLAR_MASS), 1.5 * lightest)
    return [float(f"{mass:.3g}") for mass in np.geomspace(1.006 * lightest, heaviest, _SWEEP)]


def _row(found: Comparison, names: tuple[str, str], allowed: float, snr: float) -> dict[str, Any]:
    return {
        "coarse": names[0],
        "fine": names[1],
        "mass": found.mass,
        "delta": found.delta,
        "delta_perp": found.delta_perp,
        "mismatch": found.mismatch,
        "rate_loss": information.rate_loss(found.mismatch),
        "max_snr": measures.largest_snr(found.delta),
        "bits_lost": information.bits_lost(
            snr, found.delta, information.TYPICAL_PARAMETERS, TYPICAL_BINS
        ),
        "passes": found.delta <= allowed,
        "alignment": asdict(found.alignment),
        "span": found.span,
        "biases": {
            name: {"bias": float(bias), "error": float(error / snr)}
            for name, bias, error in zip(
                measures.BIASED, found.biases, found.unit_errors, strict=True
            )
        },
    }


def _convergence(
    judge: _Judge,
    paths: list[str],
    waves: list[Waveform],
    resolutions: Sequence[float],
    allowed: float,
) -> dict[str, Any] | None:
    """The three finest runs over the span that they all share, at the mass where they do worst."""
    if not resolutions:
        return None
    counts = resolutions[1] > resolutions[0]
    spacings = [1 / value if counts else value for value in resolutions[-3:]]
    delays = [measures.rough_delay(wave, waves[-1]) * judge.align for wave in waves[-3:]]
    spans = np.array([wave.span for wave in waves[-3:]]) + np.array(delays)[:, None]
    first, second, third = (
        wave.between(spans[:, 0].max() - delay, spans[:, 1].min() - delay)
        for wave, delay in zip(waves[-3:], delays, strict=True)
    )
    if min(len(wave.times) for wave in (first, second, third)) < 16:
        names = ", ".join(paths[-3:])
        raise InputError(f"{names} share no time between all three. Give runs of one binary.")
    pairs = (first, second), (second, third), (first, third)
    rows = []
    for coarse, fine, across in zip(*(judge.compare(paths[-3:], *p) for p in pairs), strict=True):
        found = richardson(spacings, coarse.delta, fine.delta, across.delta, allowed)
        row = {"mass": fine.mass, **asdict(found)}
        spacing = row.pop("passing_spacing")
        rows.append({**row, "passing_resolution": 1 / spacing if counts and spacing else spacing})
    worst = max(
        rows, key=lambda row: np.inf if row["finest_delta"] is None else row["finest_delta"]
    )
    return {**worst, "resolutions_are": "points" if counts else "spacings", "masses": rows}
