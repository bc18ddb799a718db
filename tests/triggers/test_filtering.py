"""The fast filter against the inner product, and against the statistics of Gaussian noise."""

import numpy as np
import pytest
from scipy import fft

from bbhtool.gaussian import correlate, norm
from bbhtool.series import NoiseCurve
from bbhtool.triggers.bank import BAND, RATE, chirp_bank, typical_weight, wavelet_bank
from bbhtool.triggers.conditioning import WhitenedBlock
from bbhtool.triggers.filtering import SEGMENT, MatchedFilter

NODES = np.geomspace(10, 512, 200)
CURVE = NoiseCurve("typical", NODES, 1e-47 / typical_weight(NODES) ** 2)


def scanned(bank, sigmas, threshold):
    data = WhitenedBlock("H1", 0, sigmas, np.ones(len(sigmas), bool), CURVE, BAND, [])
    matched = MatchedFilter(bank, data, SEGMENT)
    return matched, data, *matched.scan(sigmas, data.usable, np.full(len(bank), threshold))


# 26 s is the seam between two of the filter's segments.
@pytest.mark.parametrize(
    ("bank", "row", "time"),
    [(chirp_bank, 3, 30.3217), (chirp_bank, 190, 25.9996), (wavelet_bank, 10, 26.0004)],
)
def test_a_peak_has_the_time_and_the_inner_product_of_its_template(bank, row, time):
    size = int(48 * RATE)
    frequencies = fft.rfftfreq(size, 1 / RATE)
    shape = bank().spectra(frequencies)[row] * typical_weight(frequencies)
    shape *= np.exp(-2j * np.pi * frequencies * time) / norm(shape)
    signal = 20 * np.exp(0.7j) * shape
    peaks = scanned(bank(), fft.irfft(signal) * np.sqrt(size / 2), 15.0)[2]
    own = peaks.take(peaks.template == row)
    assert len(own) == 1
    assert own.time[0] == pytest.approx(time, abs=2e-4)
    assert own.snr[0] == pytest.approx(correlate(shape, signal), rel=0.08)
    # The light chirp is the worst case: the widest band, and a peak half way between samples.
    assert 20 * (0.94 if row == 3 else 0.98) < abs(own.snr[0]) < 20.2


def test_noise_peaks_at_rices_rate():
    sigmas = np.random.default_rng(1).standard_normal(int(104 * RATE))
    matched, _, peaks, variance = scanned(wavelet_bank(), sigmas, 3.0)
    expected = 104 * np.sqrt(2 * np.pi) * matched.bandwidth.sum() * 3 * np.exp(-(3**2) / 2)
    assert len(peaks) == pytest.approx(expected, rel=0.1)
    assert np.median(variance) == 1


def test_the_variance_follows_a_step_in_the_noise():
    sigmas = np.random.default_rng(2).standard_normal(int(78 * RATE))
    sigmas[len(sigmas) // 2 :] *= np.sqrt(2)
    matched, _, _, variance = scanned(wavelet_bank(), sigmas, np.inf)
    broad = variance[matched.bandwidth > 30]
    assert broad[:, :28].mean() == pytest.approx(1, abs=0.03)
    assert broad[:, 50:].mean() == pytest.approx(2, rel=0.1)
