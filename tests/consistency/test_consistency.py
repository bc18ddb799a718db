from dataclasses import replace

import numpy as np
import pytest
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool.analyses.strain import EventStrain
from bbhtool.consistency.completion import complete
from bbhtool.consistency.samples import PosteriorSamples
from bbhtool.consistency.statistics import compare, fit_burst, plus
from bbhtool.consistency.stretches import Stretches
from bbhtool.consistency.waveforms import WaveformModel
from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError
from bbhtool.gaussian import norm, overlap
from bbhtool.io.posteriors import read_samples
from bbhtool.settings.shared import StrainSettings

TRUTH = {
    **{"mass_1": 60.0, "mass_2": 25.0, "spin_1z": 0.3, "iota": 1.0, "phase": 2.0},
    **{"luminosity_distance": 900.0, "ra": 1.0, "dec": -0.6, "psi": 0.7},
    "geocent_time": GRID.reference + 0.3137,
}


def model_of(approximant, data, sample=TRUTH):
    columns = {name: np.array([value]) for name, value in sample.items()}
    network = Network.at(data.detectors, data.grid.reference)
    samples = PosteriorSamples(columns, approximant, 20.0)
    return WaveformModel(samples, data.grid, data.detectors, network, 20.0)


@pytest.mark.parametrize(
    ("approximant", "lacking", "recovered"),
    [
        ("IMRPhenomD", "phase", "phase"),
        ("IMRPhenomXHM", "phase", ""),
        ("IMRPhenomD", "geocent_time luminosity_distance", "geocent_time luminosity_distance"),
        ("IMRPhenomD", "geocent_time phase psi ra dec luminosity_distance", "ra dec"),
        ("IMRPhenomD", "iota luminosity_distance psi phase", ""),
    ],
)
def test_what_a_sample_lacks_is_found_in_noise_free_data(approximant, lacking, recovered):
    empty = silent(("H1", "L1", "V1", "K1"))
    model = model_of(approximant, empty)
    data = holding(empty, model.strain(TRUTH))
    fit = complete(model, {key: TRUTH[key] for key in TRUTH.keys() - set(lacking.split())}, data)
    assert overlap(fit.whitened, data.whitened) > 0.997
    assert fit.ln_likelihood == pytest.approx(norm(data.whitened) ** 2 / 2, rel=0.006)
    for name in recovered.split():
        tolerance = {"geocent_time": 1e-4, "luminosity_distance": 5}.get(name, 0.02)
        found = fit.parameters[name] % np.pi if name == "phase" else fit.parameters[name]
        assert found == pytest.approx(TRUTH[name], abs=tolerance, rel=0)


def test_published_likelihoods_are_reproduced(real_data):
    """PyCBC's are integrated over the phase, which lowers them by ln(2π SNR²) / 2."""
    samples = read_samples(real_data / "posteriors/gw170814_posteriors_thinned.hdf").samples
    samples = replace(samples, approximant="IMRPhenomPv2", reference_frequency=20.0)
    settings = StrainSettings(sorted(real_data.glob("strain/GW170814/*.hdf5")), 1186741861.53)
    data = EventStrain(settings, None).whiten(None, None, fallback=samples.curves).segment
    model = WaveformModel(
        samples, data.grid, data.detectors, Network.at(data.detectors, settings.time), 20.0
    )
    for sample in (samples[0], samples[100], samples[5000]):
        fit = complete(model, sample, data)
        integrated = fit.ln_likelihood - np.log(2 * np.pi * norm(fit.whitened) ** 2) / 2
        assert integrated == pytest.approx(sample["log_likelihood"], abs=1.5)


@pytest.mark.parametrize(
    ("approximant", "change", "cause"),
    [
        ("IMRPhenomXPHMM", {}, "unknown to lalsimulation.*IMRPhenomXPHM"),
        ("IMRPhenomD", {"spin_1x": 0.5}, "transverse spins"),
    ],
)
def test_a_model_that_cannot_be_made_gives_its_cause(approximant, change, cause, capfd):
    with pytest.raises(InputError, match=cause):
        model_of(approximant, silent()).strain(TRUTH | change)
    assert capfd.readouterr().err == ""


def test_trials_keep_off_the_event_gaps_glitches_and_each_other(rng):
    grid = Grid(1e9, -20.0, 1024.0, 40 * 1024)
    noise = holding(silent(("H1", "L1"), grid), rng=rng)
    series = grid.to_sigmas(noise.whitened)
    series[1, np.abs(grid.times - 6) < 0.1] = 0
    series += 30 * np.exp(-((grid.times / 0.02) ** 2)) * np.cos(600 * grid.times)
    series[0] += 30 * np.exp(-(((grid.times + 7) / 0.02) ** 2)) * np.cos(600 * grid.times)
    stretches = Stretches.around(replace(noise, whitened=grid.from_sigmas(series)), (-6.5, 1.5))

    shifts, independent = stretches.choose(30, 0.5, rng)
    assert independent == 30
    assert np.diff(np.sort(shifts, axis=0), axis=0).min() >= 0.5
    assert np.abs(shifts).min() > 2 and np.abs(shifts[:, 1] - 6).min() >= 0.5
    assert np.abs(shifts[:, 0] + 7).min() > 1.25 > np.abs(shifts[:, 1] + 7).min()
    assert np.mean(shifts[:, 0] == shifts[:, 1]) < 0.2
    cut = stretches.off_source(np.array([3.0, -4.0]))
    assert np.abs(cut.grid.to_sigmas(cut.whitened)).max() < 6
    expected = np.interp(cut.grid.times - 4, grid.times, series[1])
    assert np.corrcoef(cut.grid.to_sigmas(cut.whitened)[1], expected)[0, 1] > 0.99
    on_source = stretches.on_source()
    assert on_source.grid.times[on_source.grid.to_sigmas(on_source.whitened)[0].argmax()] == 0

    shifts, independent = stretches.choose(300, 0.5, rng)
    assert 50 < independent < 70 and len(np.unique(shifts[:, 0])) == 300


def test_an_echo_shows_in_the_residual_and_the_overlap(rng):
    grid = Grid(1e9, -6.5, 1024.0, 8192)
    empty = silent(("H1", "L1"), grid)
    truth = TRUTH | {"geocent_time": grid.reference}
    model = model_of("IMRPhenomD", empty, truth)
    signal = at_snr(model.strain(truth), empty, 25)
    echo = at_snr(model.strain(truth, np.outer([1, -1j], pulse(grid, time=0.12))), empty, 12)
    data = plus(holding(empty, signal, rng), echo * empty.weight)
    burst = fit_burst(data, model.network, rng)
    found = compare(burst, signal * empty.weight, model.network, rng)
    # The echo's SNR is measured to about one, and the limit lies 1.3 of that above it.
    assert found.residual.snr_90 == pytest.approx(13.3, abs=3)
    assert found.overlap == pytest.approx(25 / np.hypot(25, 12), abs=0.06)
