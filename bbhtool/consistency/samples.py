"""Posterior samples of a binary, in one convention whichever code drew them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bbhtool.series import Array, NoiseCurve

Sample = dict[str, float]

SPIN_VECTORS = tuple(f"spin_{hole}{axis}" for hole in "12" for axis in "xyz")
SPIN_ANGLES = ("a_1", "a_2", "tilt_1", "tilt_2")
EXTRINSIC = ("geocent_time", "phase", "psi", "luminosity_distance", "ra", "dec")


@dataclass(frozen=True)
class PosteriorSamples:
    """Equally weighted samples, under bilby's names.

    `mass_1` and `mass_2` are redshifted, in solar masses. `luminosity_distance` is in Mpc, and
    `geocent_time` is the GPS time at the Earth's centre of the model's own time zero. Spins hold
    at the reference frequency, and come in one of two forms: `SPIN_VECTORS` with `iota`, as LAL
    takes them, or `SPIN_ANGLES` with `phi_12`, `phi_jl` and `theta_jn`. A column that is named
    as `flags` are, such as `NonGRDChi0`, goes to LAL in the same way.
    """

    columns: Mapping[str, Array]
    approximant: str | None = None
    reference_frequency: float | None = None  # Hz
    # Hz, of the (2, 2) mode. Models such as SEOBNRv4PHM take the spins to hold here.
    start_frequency: float | None = None
    # Settings of the model, by the names of LAL's SimInspiralWaveformParamsInsert functions
    flags: Mapping[str, float] = field(default_factory=dict)
    modes: tuple[tuple[int, int], ...] = ()  # the (l, m) that were used, if not the model's own
    curves: Mapping[str, NoiseCurve] = field(default_factory=dict)
    end_frequency: float | None = None  # Hz. Zero is the model's own end, and None the data's.

    def __len__(self) -> int:
        return len(self.columns["mass_1"])

    def __getitem__(self, index: int) -> Sample:
        return {name: float(values[index]) for name, values in self.columns.items()}

    @property
    def missing(self) -> tuple[str, ...]:
        """The parameters that a waveform needs and the samples lack."""
        angles = ("phi_12", "phi_jl", "theta_jn") if "a_1" in self.columns else ("iota",)
        return tuple(name for name in (*EXTRINSIC, *angles) if name not in self.columns)

    def without(self, *names: str) -> "PosteriorSamples":
        kept = {name: values for name, values in self.columns.items() if name not in names}
        return replace(self, columns=kept)
