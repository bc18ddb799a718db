"""Whether the samples pass, fail, or cannot be judged, and why."""

from dataclasses import dataclass

import numpy as np

from bbhtool.consistency.background import ABSURD_SNR, ModelBackground
from bbhtool.consistency.conventions import Convention, find_convention
from bbhtool.consistency.on_source import OnSource
from bbhtool.consistency.statistics import ModelComparison, compare
from bbhtool.gaussian import norm

REJECTED = 0.05
LOUDER = 1.1  # a ratio of SNRs beyond which the trials' overlaps are too high to compare with
ACCOUNTED = 0.8  # of the reconstruction's SNR², where the trials cannot vouch for a convention
OVERFIT = 10.0  # ln L that the wavelets of a reconstruction may gain from noise

# What each convention does to the samples, and how to ask for it.
_CONVENTIONS = {
    "source_frame": (
        "its masses are redshifted, by a factor of {stretch:.3f}",
        "They seem to be in the source frame: name them mass_1_source and mass_2_source",
    ),
    "redshifted_twice": (
        "its masses lose one factor of 1 + z",
        "They seem to have been redshifted twice: check which frame the file's columns are in",
    ),
    "gigaparsecs": ("its distance is read in Gpc", "Give it in Mpc, or add --maximise distance"),
    "distance": (
        "its distance is fitted",
        "Every sample has the same, which may be a placeholder: add --maximise distance",
    ),
    "phase": (
        "its phase is fitted",
        "Its code may define that otherwise: check --approximant and --reference-frequency, or "
        "add --maximise phase",
    ),
    "time": (
        "moved by {shift:+.1f} ms",
        "Its code may define the time otherwise, or take it at a detector: check --approximant, "
        "or add --maximise time",
    ),
    "time_and_phase": (
        "moved by {shift:+.1f} ms and in phase",
        "Its code may define those otherwise: check --approximant and --reference-frequency, or "
        "add --maximise time --maximise phase",
    ),
}


@dataclass(frozen=True)
class Verdict:
    """`name` is `pass`, `fail`, `convention`, `too_few_trials` or `absurd_background`."""

    name: str
    convention: str | None
    words: list[str]  # the summary's first lines
    warnings: list[str]


def judge(event: OnSource, background: ModelBackground, rng: np.random.Generator) -> Verdict:
    """Samples fail only if the trials are sound, and no other reading of them passes."""
    samples, trials = f"{event.model.samples.approximant} samples", len(background.overlaps)
    failed = _failed(event.comparison, background, REJECTED)
    absurd = background.absurd > REJECTED * trials
    # With few trials no test can fail, but the event can still be worse than all of them.
    suspect = absurd or bool(failed or _failed(event.comparison, background, 1.5 / (trials + 1)))
    convention = find_convention(event, suspect)
    if convention and not _explains(
        convention, event, background if failed and not absurd else None, rng
    ):
        convention = None
    warnings = [_worded(convention)] if convention else []
    tests = "both tests" if len(failed) > 1 else f"the {''.join(failed)} test"
    if absurd:
        name, first = "absurd_background", f"No verdict on the {samples}: the background is absurd."
        warnings.append(
            f"In {background.absurd} of {trials} trials the right model left a residual of SNR "
            f"over {ABSURD_SNR:g}, or no number, so the p-values mean nothing. Check the samples' "
            "distances and the noise curve (--estimate-psd replaces the file's), and the data "
            "near the event."
        )
    elif failed and convention:
        name = "convention"
        first = (
            f"No verdict on the {samples}: as given they miss {tests}, but a convention explains "
            "it."
        )
    elif failed:
        name, first = "fail", f"The {samples} FAIL {tests} at the {REJECTED:.0%} level."
    elif 1 / (trials + 1) >= REJECTED:
        name = "too_few_trials"
        first = (
            f"No verdict on the {samples}: it takes {1 / REJECTED:.0f} trials or more to reject a "
            f"model at the {REJECTED:.0%} level."
        )
    else:
        name, first = "pass", f"The {samples} explain the data: they pass both tests."
    return Verdict(name, convention.name if convention else None, [first, *warnings], warnings)


def _explains(
    convention: Convention,
    event: OnSource,
    background: ModelBackground | None,
    rng: np.random.Generator,
) -> bool:
    """Whether its best sample passes the tests or, with no `background`, holds the signal."""
    accounts = convention.fit.ln_likelihood + OVERFIT > ACCOUNTED * event.burst.snr**2 / 2
    if background is None:
        return accounts
    again = compare(event.burst, convention.fit.whitened, event.network, rng)
    failed = _failed(again, background, REJECTED)
    # The trials were made of the samples as given, and a louder signal is reconstructed better.
    too_loud = norm(event.best.whitened) > LOUDER * norm(convention.fit.whitened)
    return not failed or (failed == ["overlap"] and too_loud and accounts)


def _failed(found: ModelComparison, background: ModelBackground, level: float) -> list[str]:
    chances = {"overlap": background.overlap_p(found), "residual": background.residual_p(found)}
    return [test for test, p in chances.items() if p < level]


def _worded(convention: Convention) -> str:
    given, fitted = convention.given, convention.fit.parameters
    shift = 1000 * (fitted["geocent_time"] - given.get("geocent_time", np.nan))
    change, remedy = _CONVENTIONS[convention.name]
    change = change.format(shift=shift, stretch=fitted["mass_1"] / given["mass_1"])
    return f"The best sample gains {convention.gain:.0f} in ln L when {change}. {remedy}."
