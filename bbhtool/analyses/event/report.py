"""An event's keys in report.json, and the tables of its page."""

from dataclasses import asdict
from typing import Any

from bbhtool.analyses.event.glitch_report import glitch_results, glitch_table
from bbhtool.detectors.geometry import Direction
from bbhtool.inference.assess import Measurement
from bbhtool.inference.polarization import MeasuredPolarizations
from bbhtool.inference.slides import Slides
from bbhtool.models.reconstruction import FrequencyTrack, MergerFeatures
from bbhtool.pages.content import Table


def event_results(
    measurement: Measurement, given: Direction | None, slides: Slides | None = None
) -> dict[str, Any]:
    """`given` is the user's direction, if any."""
    found = measurement.reconstruction
    results: dict[str, Any] = {
        "method": measurement.method,
        "detected": measurement.detected,
        "snr": found.snr,
        "bins": found.bins,
        "fidelity": asdict(found.fidelity) if measurement.detected else None,
        "span": found.span,
        "peak_time": measurement.time + measurement.peak if measurement.detected else None,
        "glitches": glitch_results(measurement),
        "sampling": found.sampling and asdict(found.sampling),
        "merger": found.merger and _merger(found.merger),
        "frequency_track": measurement.track and _track(measurement.track),
        "ln_bayes": dict(found.ln_bayes),
        "ln_bayes_error": {name: found.ln_bayes_errors.get(name, 0.0) for name in found.ln_bayes},
        "ln_bayes_laplace": list(found.laplace),
        "prior_weights": dict(found.weights),
        "favoured_prior": favoured_prior(measurement) if measurement.detected else None,
        "detectors": {
            name: {"snr": one.snr, "band_pass_snr": one.band_pass_snr, "residual_p": one.residual_p}
            for name, one in measurement.detectors.items()
        },
    }
    if found.ln_merger is not None:
        results["ln_bayes_merger"] = found.ln_merger
    if measurement.truth_overlap is not None:
        results["truth_overlap"] = measurement.truth_overlap
    if measurement.coherent is None:
        return results

    for name, delay in arrival_delays(measurement).items():
        results["detectors"][name]["arrival_delay"] = delay
    results |= {
        "coherent": measurement.coherent,
        "coherence": found.coherence
        and {"ln_bayes": found.coherence.ln_bayes, "transients": found.coherence.transients},
        "sky": _sky(measurement, given),
        "polarizations": measurement.polarizations and _polarizations(measurement.polarizations),
        "null_energy": measurement.null and asdict(measurement.null),
        "sites": [asdict(site) for site in measurement.sites],
    }
    if slides is not None:
        results["slides"] = {
            "count": len(slides.background),
            "statistic": slides.statistic,
            "louder": slides.louder,
            "false_alarm_probability": slides.false_alarm_probability,
        }
    return results


def event_tables(measurement: Measurement) -> list[Table]:
    delays = arrival_delays(measurement)
    header = ["Detector", "SNR", "Band-pass SNR", "Residual p-value"]
    rows: list[list[object]] = [
        [
            name,
            one.snr,
            one.band_pass_snr,
            one.residual_p,
            *([1e3 * delays[name]] if delays else []),
        ]
        for name, one in measurement.detectors.items()
    ]
    tables = [Table("Detectors", header + ["Arrival (ms)"] * bool(delays), rows)]
    found = measurement.reconstruction
    if found.ln_bayes:
        rows = [
            [name, value, found.ln_bayes_errors.get(name, 0.0), found.weights.get(name, 1)]
            for name, value in found.ln_bayes.items()
        ]
        header = ["Prior", "ln Bayes factor over no wave", "Its error", "Weight"]
        tables.append(Table("Priors", header, rows))
    if measurement.glitches:
        tables.append(glitch_table(measurement))
    if frame := measurement.polarizations:
        rows = [
            [name, one.snr, one.sensitivity, one.measured]
            for name, one in (("Dominant", frame.dominant), ("Weak", frame.weak))
        ]
        header = ["Polarization", "SNR", "Relative sensitivity", "Measured"]
        tables.append(Table("Polarizations", header, rows))
    return tables


def favoured_prior(measurement: Measurement) -> str | None:
    """The prior with the most weight in the estimate, where there were several."""
    found = measurement.reconstruction
    scores = found.weights or found.ln_bayes
    return max(scores, key=lambda name: scores[name]) if len(scores) > 1 else None


def arrival_delays(measurement: Measurement) -> dict[str, float]:
    """Seconds after the first detector. Those that share a site share its delay."""
    delays = measurement.reconstruction.arrival_delays
    if delays is None:
        return {}
    leader = {name: site.detectors[0] for site in measurement.sites for name in site.detectors}
    sites = [name for name in measurement.detectors if leader.get(name, name) == name]
    return {name: delays[sites.index(leader.get(name, name))] for name in measurement.detectors}


def _merger(merger: MergerFeatures) -> dict[str, Any]:
    return {
        "total_mass": asdict(merger.total_mass),
        "ringdown_frequency": asdict(merger.ringdown_frequency),
        "ln_bayes": {
            name: getattr(merger, name) for name in ("harmonics", "precession", "eccentricity")
        },
    }


def _track(track: FrequencyTrack) -> dict[str, list[float]]:
    return {name: values.tolist() for name, values in asdict(track).items()}


def _sky(measurement: Measurement, given: Direction | None) -> dict[str, Any]:
    sky = measurement.reconstruction.sky
    best = sky.best if sky else given
    return {
        "ra": best and best.ra,
        "dec": best and best.dec,
        "area_50": sky and sky.area(0.5),
        "area_90": sky and sky.area(0.9),
        "maximum_likelihood": sky and {"ra": sky.most_likely.ra, "dec": sky.most_likely.dec},
    }


def _polarizations(frame: MeasuredPolarizations) -> dict[str, Any]:
    each = {
        name: {"snr": one.snr, "sensitivity": one.sensitivity, "measured": one.measured}
        for name, one in (("dominant", frame.dominant), ("weak", frame.weak))
    }
    return {**asdict(frame.direction), "dominant_psi": frame.dominant_psi, **each}
