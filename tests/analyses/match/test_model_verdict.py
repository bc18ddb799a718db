"""Verdicts on samples that were misread in a known way. The truth is the injected binary."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.cosmology import Planck15
from segments import holding, silent

from bbhtool.analyses.match.model_samples import in_gps
from bbhtool.analyses.match.model_verdict import judge
from bbhtool.consistency.background import ModelBackground
from bbhtool.consistency.completion import complete
from bbhtool.consistency.on_source import OnSource
from bbhtool.consistency.samples import PosteriorSamples
from bbhtool.consistency.statistics import compare, fit_burst
from bbhtool.consistency.stretches import Stretches
from bbhtool.consistency.waveforms import WaveformModel
from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Network
from bbhtool.errors import InputError

GRID = Grid(1e9, -2.5, 512.0, 2048)
NETWORK = Network.at(("H1", "L1"), GRID.reference)
REDSHIFT = 0.12
TRUTH = {
    **{"mass_1": 60.0, "mass_2": 45.0, "iota": 0.3, "phase": 2.0, "geocent_time": GRID.reference},
    **{"luminosity_distance": Planck15.luminosity_distance(REDSHIFT).value},
    **{"ra": 4.8, "dec": 0.6, "psi": 0.7},
}
# Wider than the trials of a right model in Gaussian noise, at this SNR.
SOUND = ModelBackground(
    np.linspace(0.85, 0.99, 40), np.linspace(4, 10, 40), np.zeros(0), slice(0), 40, 0.5
)


def samples_of(sample):
    columns = {name: np.atleast_1d(value) for name, value in sample.items()}
    return PosteriorSamples(columns, "IMRPhenomD", 20.0)


@pytest.fixture(scope="module")
def event_with():
    model = WaveformModel(samples_of(TRUTH), GRID, ("H1", "L1"), NETWORK, 20.0)
    rng = np.random.default_rng(21)
    data = holding(silent(("H1", "L1"), GRID), model.strain(TRUTH), rng)
    burst = fit_burst(data, NETWORK, rng)

    def event(**changes):
        own = replace(model, samples=samples_of(TRUTH | changes))
        best = complete(own, own.samples[0], burst.cleaned)
        found = compare(burst, best.whitened, NETWORK, np.random.default_rng(22))
        return OnSource(own, Stretches(data, GRID), NETWORK, burst, best, found, [0])

    return event


@pytest.mark.parametrize(
    ("changes", "verdict", "convention", "words"),
    [
        (
            {"mass_1": 60 / 1.12, "mass_2": 45 / 1.12},
            "convention",
            "source_frame",
            "factor of 1.120",
        ),
        ({"phase": 2 + np.pi / 2}, "convention", "phase", "--maximise phase"),
        ({"mass_1": 25.0, "mass_2": 10.0}, "fail", None, "FAIL both tests"),
    ],
)
def test_a_model_fails_only_if_no_convention_explains_it(
    event_with, rng, changes, verdict, convention, words
):
    found = judge(event_with(**changes), SOUND, rng)
    assert (found.name, found.convention) == (verdict, convention)
    assert words in " ".join(found.words)


def test_a_placeholder_distance_is_not_judged_by_the_overlaps_of_its_loud_trials(event_with, rng):
    loud = replace(SOUND, overlaps=np.full(40, 0.9999))
    found = judge(event_with(luminosity_distance=TRUTH["luminosity_distance"] / 2), loud, rng)
    assert (found.name, found.convention) == ("convention", "distance")


def test_an_absurd_background_gives_no_verdict(event_with, rng):
    event = event_with()
    assert judge(event, SOUND, rng).name == "pass"
    for residual in (268.0, np.nan):
        residuals = np.where(np.arange(40) < 5, residual, SOUND.residual_snrs)
        found = judge(event, replace(SOUND, residual_snrs=residuals), rng)
        assert found.name == "absurd_background"
        assert "No verdict" in found.words[0] and "5 of 40 trials" in found.warnings[0]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([0.031, 0.032], "count from a trigger"),
        ([1.12626e9] * 2, "rounded"),
        ([1126259460.4] * 2, "placeholder"),  # bilby's is the start of its segment
    ],
)
def test_times_that_are_no_gps_times_are_left_to_be_fitted(times, cause):
    warnings = []
    samples = in_gps(samples_of({"geocent_time": times}), 1126259462.42, "file", warnings)
    assert "geocent_time" in samples.missing and cause in warnings[0]


def test_unix_times_are_converted_and_another_events_are_refused():
    # GW150914 came at 2015-09-14 09:50:45.42 UTC.
    unix = samples_of({"geocent_time": [1442224245.42, 1442224245.43]})
    times = in_gps(unix, 1126259462.4, "file", []).columns["geocent_time"]
    assert times == pytest.approx([1126259462.42, 1126259462.43], abs=1e-5, rel=0)
    with pytest.raises(InputError, match="another event"):
        in_gps(unix, 1186741861.5, "file", [])
