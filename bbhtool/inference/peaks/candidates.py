"""A candidate is a peak of the posterior: a wave, its glitches, and a rough evidence."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bbhtool.inference.glitches import Glitches
from bbhtool.inference.sampling.mode import Mode
from bbhtool.inference.setting import Setting
from bbhtool.inference.sky.proposal import POLARIZED, SourceProposal
from bbhtool.models import wavelets
from bbhtool.models.state import Hypothesis
from bbhtool.series import Array

MOST_TURNS = 3
# In ln Z: a fit that is this far ahead needs no rival, and one this far behind is dropped.
CLEAR, HOPELESS = 12.0, 12.0
LOUD = 150.0  # SNR²


@dataclass(frozen=True, eq=False)
class Candidate:
    """The wave's times are those for the reference direction of `sources`."""

    hypothesis: Hypothesis
    ln_evidence: float  # over Gaussian noise; by Laplace's method, apart from a chirp's own share
    glitches: Glitches
    signal: Array  # (detector, frequency), on the likelihood's frequencies and in its unit
    sources: SourceProposal | None = None
    chirps: Array | None = None  # (sample, 9), the best first
    wavelets: Array = field(default_factory=lambda: wavelets.NONE)  # the wave's
    part: int = POLARIZED  # of `sources`, through which the wavelets were fitted
    mode: Mode | None = None  # where a chirp was sampled, with every glitch fixed

    @property
    def wavelet_count(self) -> int:
        return len(self.wavelets) + sum(map(len, self.glitches))


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.ln_evidence)


def is_clear(setting: Setting, candidate: Candidate) -> bool:
    return candidate.ln_evidence > setting.ln_glitch_only + CLEAR


def alternate(
    setting: Setting, candidate: Candidate, refit: Callable[[Candidate, Glitches], Candidate]
) -> list[Candidate]:
    """Fit the glitches given the wave and the wave given the glitches, until both rest.

    Returns every different fit on the way, the last first.
    """
    fits = [candidate]
    for turn in range(MOST_TURNS):
        last = fits[0]
        residual = setting.miscalibrated(setting.glitch.residual(last.signal), last.signal)[0]
        glitches = setting.glitch.fit(residual, [fit.wavelets for fit in last.glitches])
        same = list(map(len, glitches)) == list(map(len, last.glitches))
        touching = any(own.any() for own in setting.glitch.touching(glitches, last.signal))
        first_calibration = bool(setting.calibrations) and not turn
        if same and not touching and not first_calibration:
            break
        again = refit(last, glitches)
        gain = again.ln_evidence - last.ln_evidence
        if first_calibration or (same and gain > -1):
            fits[0] = again
        elif not same:
            fits.insert(0 if gain > -1 else 1, again)
        if gain < 3 and not first_calibration:
            break
    return fits
