"""From the options of `inject` to the source that they describe."""

import hashlib
from dataclasses import dataclass, field, fields
from typing import Any

import lal
import numpy as np

from bbhtool.analyses.inject.settings import SignalOptions
from bbhtool.errors import InputError
from bbhtool.injection.binary import Binary
from bbhtool.injection.sources import SineGaussian, Tabulated, WaveSource
from bbhtool.io.files import container
from bbhtool.io.text import read_table
from bbhtool.units import MEGAPARSEC, SOLAR_MASS

DEFAULT_SNR = 20.0
NOMINAL_DISTANCE = 1000.0  # Mpc at which a source is made before it is scaled to an SNR


@dataclass(frozen=True)
class Described:
    """A source, with its part of an outcome."""

    source: WaveSource
    words: str
    snr: float | None  # to scale it to
    distance: float | None = None  # Mpc at which `source` stands, where that has a meaning
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def describe(options: SignalOptions, default_mass: float, lowest: float) -> Described | None:
    """The source, or None for noise alone. A binary starts at `lowest` Hz unless told."""
    snr = None if options.distance else options.snr or DEFAULT_SNR
    distance = options.distance or NOMINAL_DISTANCE
    if options.kind == "binary":
        aligned = (0.0, 0.0, options.spin or 0.0)
        chosen = options.given(*(each.name for each in fields(Binary)))
        defaults = {"mass": default_mass, "spin1": aligned, "spin2": aligned}
        binary = Binary(**{**defaults, "low_frequency": lowest, **chosen, "distance": distance})
        resolved = ("mass", "mass_ratio", "inclination", "phase", "approximant", "low_frequency")
        settings = {name: getattr(binary, name) for name in resolved}
        return Described(
            binary, f"a binary of {binary.mass:g} solar masses", snr, distance, settings
        )
    if options.kind == "sine-gaussian":
        chosen = options.given("frequency", "quality", "phase", "ellipticity")
        burst = SineGaussian(**{"frequency": 100.0, **chosen})
        return Described(
            burst, f"a sine-Gaussian at {burst.frequency:g} Hz", snr, None, vars(burst)
        )
    if options.kind == "simulation":
        return _simulation(options, snr, distance)
    return _table(str(options.waveform), options.snr) if options.kind == "table" else None


def _simulation(options: SignalOptions, snr: float | None, distance: float) -> Described:
    """h+ − i hx = Σ h_lm Y_lm, over the modes up to l = 4."""
    from bbhtool.analyses.simulation import Selection, load_simulation
    from bbhtool.simulations.harmonics import with_mirror_modes

    assert options.waveform and options.mass
    run = load_simulation(options.waveform, Selection(quantity=options.quantity), highest_degree=4)
    angles = (options.inclination or 0.0, options.phase or 0.0)
    strain = np.zeros(len(run.waveform.times), complex)
    for (degree, order), wave in with_mirror_modes(run.modes).items():
        mode = wave.values.conj() if order >= 0 else wave.values
        strain += lal.SpinWeightedSphericalHarmonic(*angles, -2, degree, order) * mode
    seconds = options.mass * SOLAR_MASS
    strain *= seconds / (distance * MEGAPARSEC)
    if snr is None and not run.units.calibrated:
        raise InputError(
            f"{options.waveform} does not give its amplitude as r h / M, so it cannot be put at a "
            "--distance. Use --snr."
        )
    return Described(
        Tabulated(run.waveform.times * seconds, strain.real, -strain.imag),
        f"{options.waveform} at {options.mass:g} solar masses",
        snr,
        distance if run.units.calibrated else None,
        {"simulation": run.describe()},
        [run.record],
        run.warnings,
    )


def _table(path: str, snr: float | None) -> Described:
    """Columns of seconds, h+ and perhaps hx."""
    advice = (
        "Without --mass, a --waveform is text with columns of seconds, h+ and perhaps hx. "
        "For a simulation, give the --mass to scale it to."
    )
    if container(path) != "text":
        raise InputError(f"{path} is not text. {advice}")
    columns = read_table(path).values.T
    if len(columns) not in (2, 3) or columns.shape[1] < 8:
        raise InputError(f"{path} has {columns.shape[1]} rows of {len(columns)} columns. {advice}")
    if not np.isfinite(columns).all() or (np.diff(columns[0]) <= 0).any():
        raise InputError(f"{path} holds NaNs, or times that do not rise. Correct those rows.")
    height = abs(columns[1:]).max()
    if height == 0:
        raise InputError(f"{path} holds only zeros. Give a file with a wave in it.")
    if height > 1e-10 and (snr is None or np.median(np.diff(columns[0])) > 0.01):
        raise InputError(
            f"{path} reaches {height:.2g}, far above any strain. {advice} "
            "For a shape in seconds and any units, give --snr."
        )
    cross = columns[2] if len(columns) == 3 else np.zeros_like(columns[1])
    record = {"path": path, "sha256": hashlib.sha256(columns.tobytes()).hexdigest()}
    return Described(Tabulated(columns[0], columns[1], cross), path, snr, inputs=[record])
