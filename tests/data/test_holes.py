"""Gates and inpainted holes, made here as PyCBC and gwpy make them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal, special

from bbhtool.arrays import find_runs
from bbhtool.data.conditioning import condition
from bbhtool.data.holes import describe_hidden
from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.injection.noise import simulate_noise
from bbhtool.injection.signal import inject
from bbhtool.io.strain import read_strain
from bbhtool.triggers import bank
from bbhtool.triggers.conditioning import whiten_block

RATE, TIME = 4096, 1e9 + 12
TIMES = np.arange(20 * RATE) / RATE - 12
TAPERS = {
    "Tukey": lambda share: np.sin(np.pi / 2 * share) ** 2,
    "Planck": lambda share: special.expit(1 / (1 + 1e-12 - share) - 1 / (share + 1e-12)),
}


@pytest.fixture(scope="module")
def noise():
    """With violin lines, which ring wherever a hole or a taper is left in."""
    made = simulate_noise({"H1": named_curve("aligo")}, 1e9, 20, RATE, np.random.default_rng(2))
    high = signal.sosfiltfilt(
        signal.butter(8, 12, "high", fs=RATE, output="sos"), made["H1"].values
    )
    lines = sum(
        2e-20 * np.sin(2 * np.pi * frequency * TIMES) for frequency in (500.2, 500.9, 507.6)
    )
    return replace(made["H1"], values=high + lines)


def sigmas(data, start, end):
    grid = data.segment.grid
    return grid.to_sigmas(data.segment.whitened)[0, (grid.times > start) & (grid.times < end)]


def inpainted(strain, start, end):
    """The fill that zeroes the overwhitened data in the hole, for a PSD of 1 Hz resolution."""
    values, hole = strain.values.copy(), (start <= TIMES) & (end > TIMES)
    psd = signal.welch(values, RATE, nperseg=RATE)[1]
    kernel = np.fft.fftshift(np.fft.irfft(psd**-0.5)) * signal.get_window("hann", RATE)
    inverse = np.abs(np.fft.rfft(kernel, len(values))) ** 2
    values[hole] = 0
    overwhitened = np.fft.irfft(np.fft.rfft(values) * inverse)[hole]
    values[hole] = -linalg.solve_toeplitz(np.fft.irfft(inverse)[: hole.sum()], overwhitened)
    return replace(strain, values=values)


@pytest.mark.parametrize("shape", TAPERS)
@pytest.mark.parametrize("length", [0.125, 0.25, 1.0])
def test_strain_is_used_up_to_a_gates_taper(noise, shape, length):
    """The taper ends 0.08 s and a tenth of its length before the event."""
    end = -0.08 - 0.1 * length
    away = np.abs(TIMES - (end - length - 0.1)) - 0.1
    gated = replace(noise, values=noise.values * TAPERS[shape](np.clip(away / length, 0, 1)))
    found = read_strain([gated], None)
    assert "a gate" in found.warnings[0]
    data = condition(found.strains, TIME)
    ((first, last),) = data.holes["H1"]
    assert (first, last) == pytest.approx((end - 2 * length - 0.2, end), abs=0.03 + 0.15 * length)
    assert data.gates == ()
    assert np.std(sigmas(data, 0, 0.3) - sigmas(condition([noise], TIME), 0, 0.3)) < 0.2


def test_a_loud_wave_beside_a_gate_is_not_taken_for_its_taper(noise):
    """The taper ends 0.1 s before the peak."""
    loud = inject({"H1": noise}, Binary(70), TIME, {"H1": named_curve("aligo")}, snr=100).data["H1"]
    window = TAPERS["Tukey"](np.clip((np.abs(TIMES + 0.5) - 0.15) / 0.25, 0, 1))
    found = read_strain([replace(loud, values=loud.values * window)], None, event=TIME)
    assert -0.11 < condition(found.strains, TIME).holes["H1"][0][1] < -0.04


@pytest.mark.parametrize("hole", [(-1.15, -0.85), (0.3, 0.4), (-0.1, 0.1)])
def test_an_inpainted_hole_is_named_and_left_out(noise, hole):
    data = condition([inpainted(noise, *hole)], TIME)
    ((start, end),) = data.holes["H1"]
    assert hole[0] - 0.06 < start < hole[0] and hole[1] < end < hole[1] + 0.06
    (warning,) = data.warnings
    assert "inpainting" in warning and f"{TIME + start:.2f}"[:-1] in warning
    assert data.gates == () and np.abs(sigmas(data, -2, 1)).max() < 5


def test_the_search_leaves_out_an_inpainted_hole_and_one_block_names_it(noise):
    strain = inpainted(noise, -1.15, -0.85)
    block, neighbour = (whiten_block(strain, span) for span in ((1e9, TIME), (TIME, 1e9 + 20)))
    for own in block, neighbour:
        start, end = own.start - TIME + find_runs(own.usable).ravel()[1:-1] / bank.RATE
        assert -1.27 < start < -1.15 and -0.85 < end < -0.73
        assert np.abs(own.sigmas).max() < 5
    (warning,) = block.warnings
    assert "inpainting" in warning and f"{TIME + start:.3f}" in warning
    assert neighbour.warnings == whiten_block(noise, (1e9, TIME)).warnings == []


def test_the_share_of_a_wave_in_a_hole_is_given(noise):
    """A symmetric pulse on the edge of a hole has half of its SNR² inside."""
    data = condition(
        [replace(noise, values=np.where(abs(TIMES + 1) < 0.3, np.nan, noise.values))], TIME
    )
    grid, edge = data.segment.grid, data.holes["H1"][0][1]

    def pulse(time):
        offsets = grid.times - time
        return grid.to_spectrum(np.exp(-((offsets / 0.05) ** 2)) * np.sin(1000 * offsets))[None]

    assert "hides 50%" in describe_hidden(data, pulse(edge))[0]
    assert describe_hidden(data, pulse(0)) == []
