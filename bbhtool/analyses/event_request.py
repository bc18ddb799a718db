"""What `reconstruct` and `network` may be asked, and the combinations that make no sense."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bbhtool.detectors.geometry import Direction
from bbhtool.errors import InputError
from bbhtool.models.linear.gaussian import GaussianPrior
from bbhtool.models.reconstruction import SEARCHING
from bbhtool.series import Interval, NoiseCurve, Strain

FLAT = ("projection", "bandpass", "gursel-tinto")
METHODS = (*SEARCHING, "gaussian", *FLAT)
DRAWS = (20, 5000)
MAX_SLIDES = 10_000

Signals = str | Sequence[Strain]
"""Noise-free strain: a file, or a series for each detector."""


@dataclass(frozen=True)
class Request:
    """The commands' options under their own names, and three that only Python can give."""

    event: str | None = None
    channel: Sequence[str] = ()
    gps_start: float | None = None
    detector: Sequence[str] = ()
    psd: Sequence[str] = ()
    asd: Sequence[str] = ()
    csd: Sequence[str] = ()
    method: str = "auto"
    window: Interval | None = None
    band: Interval | None = None
    mass: float | None = None
    wavelet: str | None = None
    inspiral: Signals | None = None
    prior: str | None = None
    ra: float | None = None
    dec: float | None = None
    psi: float | None = None
    slides: int = 0
    draws: int | None = None
    seed: int = 0
    truth: Signals | None = None
    format: Sequence[str] = ()
    curves: Mapping[str, NoiseCurve] = field(default_factory=dict)
    gaussian: GaussianPrior | None = None
    geometry: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # [detectors.X] tables

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"There is no --method {self.method}. Use {', '.join(METHODS)}.")
        if self.draws is not None and not DRAWS[0] <= self.draws <= DRAWS[1]:
            raise InputError(f"--draws {self.draws} is out of range. Use {DRAWS[0]} to {DRAWS[1]}.")
        if not 0 <= self.slides <= MAX_SLIDES:
            raise InputError(f"--slides {self.slides} is out of range. Use at most {MAX_SLIDES}.")
        if self.slides and self.method not in SEARCHING:
            raise InputError(
                f"--slides repeats a search, and --method {self.method} makes none. "
                "Use auto, chirp or burst."
            )
        self._check_prior()
        self._check_direction()

    @property
    def direction(self) -> Direction | None:
        if self.ra is None or self.dec is None:
            return None
        return Direction(self.ra % math.tau, self.dec, self.psi or 0.0)

    @property
    def has_fixed_extent(self) -> bool:
        """Whether the method fits everything in a window and band, and searches for neither."""
        return self.method not in SEARCHING and not self.prior

    def _check_prior(self) -> None:
        options = {
            "--inspiral": self.inspiral,
            "--prior": self.prior,
            "A covariance": self.gaussian,
        }
        given = [name for name, value in options.items() if value]
        if given and self.method != "gaussian":
            raise InputError(f"{given[0]} belongs to a Gaussian prior. Add --method gaussian.")
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} are different priors. Give one of them.")
        own_basis = self.prior or self.gaussian
        if self.method == "gaussian" and not (self.mass or own_basis):
            raise InputError(
                "--method gaussian needs a prior. Give --mass for the track of a merger, "
                "or --prior FILE from `bbhtool survey`."
            )
        if self.wavelet and (own_basis or self.method not in ("projection", "gaussian")):
            raise InputError(
                "--wavelet chooses the basis of --method projection, or of gaussian with --mass. "
                "Leave it out, or use one of those."
            )

    def _check_direction(self) -> None:
        if (self.ra is None) != (self.dec is None) or (self.psi is not None and self.ra is None):
            raise InputError(
                "A direction needs both --ra and --dec, in radians. --psi is optional."
            )
        limits = {
            "ra": (self.ra, math.tau),
            "dec": (self.dec, math.pi / 2),
            "psi": (self.psi, math.tau),
        }
        for name, (angle, limit) in limits.items():
            if angle is not None and not abs(angle) <= limit + 1e-4:
                raise InputError(
                    f"--{name} {angle:g} lies outside ±{limit:.4f}. Angles are in radians: "
                    f"{angle:g} degrees would be {math.radians(angle):.4f}."
                )
