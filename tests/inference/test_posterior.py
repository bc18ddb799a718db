"""`auto`, `chirp` and `burst` from end to end, on signals whose truth is known."""

import numpy as np
import pytest
from binaries import phenom_d
from segments import GRID, at_snr, holding, pulse, silent

from bbhtool.data.segment import Grid
from bbhtool.detectors.geometry import Direction, Network
from bbhtool.errors import InputError
from bbhtool.gaussian import overlap
from bbhtool.inference.posterior import reconstruct
from bbhtool.inference.slides import time_slides
from bbhtool.models.reconstruction import Hints

PAIR, TRIPLE = ("H1", "L1"), ("H1", "L1", "V1")
SOURCE = Direction(4.4, 0.5)


def observe(plus, cross, names, snr, rng, direction=SOURCE):
    quiet, network = silent(names), Network.at(names, GRID.reference)
    strain = network.patterns(direction.ra, direction.dec) @ np.array([plus, cross])
    strain = strain * GRID.delay(network.delays(direction.ra, direction.dec))
    scale = snr / np.linalg.norm(strain * quiet.weight)
    return holding(quiet, scale * strain, rng), scale * strain, scale


def analyse(segment, rng, method="auto", **hints):
    network = Network.at(segment.detectors, GRID.reference) if len(segment.detectors) > 1 else None
    return reconstruct(segment, network, method, Hints(**hints), rng)


def reached(found, truth, segment):
    return overlap(found.signal.estimate * segment.weight, truth * segment.weight)


def test_a_binary_is_a_coherent_chirp(rng):
    wave = phenom_d(70)
    segment, truth, _ = observe(wave, -0.9j * wave, PAIR, 25, rng)
    found = analyse(segment, rng)
    delays = Network.at(PAIR, GRID.reference).delays(SOURCE.ra, SOURCE.dec)
    assert found.detected and found.coherence.coherent
    assert found.weights["chirp"] > 0.9
    # 5.18 gives 0.988 for 15 degrees of freedom at this SNR.
    assert reached(found, truth, segment) > 0.98
    assert found.fidelity.lower < reached(found, truth, segment)
    assert found.snr == pytest.approx(25, abs=3)  # three of its unit standard deviations
    assert found.arrival_delays[1] == pytest.approx(delays[1] - delays[0], abs=7e-4)


def test_an_echo_is_not_hidden_by_the_chirp(rng):
    quiet = silent()
    echo = at_snr(pulse(frequency=150, time=0.1), quiet, 11)
    truth = at_snr(phenom_d(70), quiet, 20) + echo
    found = analyse(holding(quiet, truth, rng), rng)
    # At one site `chirp` may call the echo a glitch, so the lead is the ratio of the priors on its
    # root: 1.9 a second beside a chirp, against 0.005 × 0.2 for a glitch of its shape.
    lead = found.ln_bayes["chirp+wavelets"] - found.ln_bayes["chirp"]
    assert lead == pytest.approx(np.log(1.9 / 0.001), abs=1.5)
    # Without the echo the overlap could not pass 20 / √(20² + 11²) = 0.88.
    assert reached(found, truth[None], quiet) > 0.96


def test_a_reversed_chirp_is_a_burst(rng):
    quiet = silent()
    truth = at_snr(phenom_d(90).conj(), quiet, 25)
    found = analyse(holding(quiet, truth, rng), rng)
    assert found.weights["burst"] > 0.99
    assert reached(found, truth[None], quiet) > 0.95


def test_independent_polarizations_come_back_from_a_known_direction(rng):
    plus, cross = pulse(frequency=90, time=-0.02), pulse(frequency=170, time=0.02)
    direction = Direction(1.0, -0.2)
    segment, truth, scale = observe(plus, cross, TRIPLE, 60, rng, direction)
    found = analyse(segment, rng, "burst", direction=direction)
    assert found.sky is None and found.coherence.coherent
    assert reached(found, truth, segment) > 0.99
    for estimate, true in zip(found.polarizations.estimate, (plus, cross), strict=True):
        assert np.linalg.norm(estimate - scale * true) < 0.25 * np.linalg.norm(scale * true)


def test_a_deaf_detector_does_no_harm():
    wave = phenom_d(70)
    segment, truth, _ = observe(wave, -0.9j * wave, TRIPLE, 15, np.random.default_rng(1))
    deaf = type(segment)(
        GRID, TRIPLE, segment.psd * [[1], [1], [1e4]], segment.whitened, segment.valid
    )
    deaf = holding(deaf, truth, np.random.default_rng(2))
    three, two = (
        analyse(one, np.random.default_rng(3), "chirp") for one in (deaf, deaf.only(0, 1))
    )
    assert reached(three, truth, deaf) > reached(two, truth[:2], deaf.only(0, 1)) - 0.005


def test_noise_is_not_detected_and_still_has_an_estimate(rng):
    found = analyse(holding(silent(PAIR), rng=rng), rng)
    assert not found.detected and not found.coherence.coherent
    assert found.coherence.transients == ()
    assert np.isfinite(found.signal.estimate).all() and found.signal.estimate.any()


@pytest.mark.parametrize("snr", [12, 300])
def test_a_glitch_names_its_detector(snr, rng):
    quiet = silent(PAIR)
    found = analyse(
        holding(quiet, at_snr(np.outer([0, 1], pulse(width=0.004)), quiet, snr), rng), rng
    )
    assert not found.detected
    assert found.coherence.transients == ("L1",)


def test_unrelated_glitches_in_both_detectors_are_not_a_wave(rng):
    quiet = silent(PAIR)
    strain = np.array([pulse(frequency=80, time=-0.01), pulse(frequency=200, time=0.03)])
    found = analyse(holding(quiet, at_snr(strain, quiet, 25), rng), rng)
    assert not found.detected
    assert sorted(found.coherence.transients) == ["H1", "L1"]


def test_a_window_keeps_out_what_lies_beyond_it(rng):
    quiet = silent()
    inside = at_snr(pulse(time=-0.3), quiet, 20)
    segment = holding(quiet, inside + at_snr(pulse(frequency=70), quiet, 30), rng)
    assert reached(analyse(segment, rng, window=(-0.4, -0.2)), inside[None], quiet) > 0.97


def test_nothing_is_tied_to_hertz():
    # The same samples at a rate 2^14 times lower are the same problem.
    fast = Grid(1e9, -1.0, 2048.0, 4096)
    slow = Grid(1e9, -(2.0**14), 2.0**-3, 4096)
    quiet = silent(grid=fast)
    segment = holding(quiet, at_snr(pulse(fast), quiet, 15), np.random.default_rng(1))
    slowed = type(segment)(
        slow, segment.detectors, segment.psd, segment.whitened, ((-(2.0**14), 2.0**14),)
    )
    first, second = (analyse(one, np.random.default_rng(2)) for one in (segment, slowed))
    assert second.ln_bayes == pytest.approx(first.ln_bayes, abs=0.5)
    assert (
        overlap(first.signal.estimate * segment.weight, second.signal.estimate * segment.weight)
        > 0.999
    )


def test_time_slides_leave_the_event_out_of_the_background(rng):
    grid = Grid(GRID.reference, -6.0, 1024.0, 12 * 1024)
    quiet, network = silent(PAIR, grid), Network.at(PAIR, GRID.reference)
    gains = network.patterns(SOURCE.ra, SOURCE.dec)[:, :1]
    strain = gains * pulse(grid) * grid.delay(network.delays(SOURCE.ra, SOURCE.dec))
    segment = holding(quiet, at_snr(strain, quiet, 15), rng)
    slides = time_slides(segment, network, "burst", Hints(), 4, rng)
    assert slides.statistic > 5 > slides.background.max()
    assert len(set(slides.background)) == 4
    assert slides.false_alarm_probability == pytest.approx(1 / 5)
    with pytest.raises(InputError, match=r"only \d+ time slides"):
        time_slides(segment, network, "burst", Hints(), 5000, rng)
