"""Analyse one case, and hold the answer against its truth."""

from collections.abc import Callable
from dataclasses import dataclass

import lal
import lalsimulation
import numpy as np
from cases import Case
from scipy.signal import hilbert

from bbhtool.analyses.event.run import measure_event
from bbhtool.analyses.event.settings import NetworkSettings, ReconstructSettings
from bbhtool.inference.assess import Measurement
from bbhtool.injection.binary import Binary
from bbhtool.models.reconstruction import MergerFeatures

Maker = Callable[[np.random.Generator], Case]
CLEAR = 3.0  # ln Bayes factor


@dataclass(frozen=True)
class Trial:
    detected: bool
    surprise: bool  # another prior clearly beats `chirp`
    overlap: float
    lower: float
    expected: float
    upper: float
    sky_level: float
    sky_area: float
    merger: MergerFeatures | None
    # The shares of the truth that lie inside the 90% ranges, or NaN where that is not known.
    mass_inside: float
    ringdown_inside: float
    track_inside: float


def run_one(make: Maker, method: str, seed: list[int]) -> Trial:
    case = make(np.random.default_rng(seed))
    kind = NetworkSettings if len(case.data) > 1 else ReconstructSettings
    measured = measure_event(kind(case.data, case.time, method=method, truth=case.truth))
    found = measured.reconstruction
    sky, fidelity, merger = found.sky, found.fidelity, found.merger
    level = area = mass = ringdown = np.nan
    if sky and case.direction:
        level = sky.credible_level(np.array([case.direction.ra]), np.array([case.direction.dec]))[0]
        area = sky.area(0.9)
    if merger and isinstance(case.source, Binary):
        mass, ringdown = (
            float(quoted.lower <= true <= quoted.upper)
            for quoted, true in [
                (merger.total_mass, case.source.mass),
                (merger.ringdown_frequency, ringdown_frequency(case.source)),
            ]
        )
    return Trial(
        measured.detected,
        max(found.ln_bayes.values()) > found.ln_bayes.get("chirp", np.inf) + CLEAR,
        np.nan if measured.truth_overlap is None else measured.truth_overlap,
        *(fidelity.lower, fidelity.expected, fidelity.upper),
        *(level, area, merger, mass, ringdown, _track_inside(measured, case)),
    )


def ringdown_frequency(binary: Binary) -> float:
    """In Hz: LAL's remnant, and the (2,2,0) mode's fit by Berti, Cardoso and Will (2006)."""
    aligned = binary.eta, binary.spin1[2], binary.spin2[2]
    # The spins' parts in the plane keep turning against each other, so they add in quadrature.
    in_plane = np.hypot(
        np.hypot(*binary.spin1[:2]), binary.mass_ratio**2 * np.hypot(*binary.spin2[:2])
    )
    spin = lalsimulation.SimIMRPhenomXPrecessingFinalSpin2017(*aligned, in_plane)
    seconds = lalsimulation.SimIMRPhenomXFinalMass2017(*aligned) * binary.mass * lal.MTSUN_SI
    return (1.5251 - 1.1568 * (1 - spin) ** 0.1292) / (2 * np.pi * seconds)


def _track_inside(measured: Measurement, case: Case) -> float:
    if not measured.track or not case.truth:
        return np.nan
    track, true = measured.track, case.truth[np.argmax(measured.reconstruction.detector_snrs)]
    wave = hilbert(true.values)
    turned = np.r_[0, np.cumsum(wave[1:] * wave[:-1].conj())]
    times = true.start - measured.time + np.arange(len(wave)) / true.rate
    hertz = np.angle(np.diff(np.interp(track.edges, times, turned))) * true.rate / (2 * np.pi)
    return float(np.mean((track.lower <= hertz) & (hertz <= track.upper)))
