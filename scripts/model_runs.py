"""Remake data-samples/simulations: a waveform model, saved as a simulation at three resolutions."""

from pathlib import Path

import numpy as np

from bbhtool.injection.binary import Binary
from bbhtool.series import Array
from bbhtool.simulations.harmonics import FACE_ON
from bbhtool.units import MEGAPARSEC

SAMPLES = Path(__file__).resolve().parents[1] / "data-samples"
SPACINGS = {"coarse": 2.0, "medium": 1.5, "fine": 1.0}


def model_strain(ratio: float, spin: float, samples: int, step: float) -> tuple[Array, Array]:
    """Times in M and r h22 / M from IMRPhenomT: `samples` that end 120 M after the peak."""
    spins = (0.0, 0.0, spin)
    binary = Binary(50, ratio, spins, spins, approximant="IMRPhenomT")
    wave = binary.polarizations(1 / (step * binary.seconds), 2 * samples * step * binary.seconds)
    times = (wave.start + np.arange(wave.values.shape[1]) / wave.rate) / binary.seconds
    plus, cross = wave.values * binary.distance * MEGAPARSEC / binary.seconds / FACE_ON
    kept = np.flatnonzero(times < 120)[-samples:]
    assert len(kept) == samples
    return times[kept], (plus - 1j * cross)[kept]


def save_run(
    path: Path,
    times: Array,
    strain: Array,
    title: str = "IMRPhenomT, not a simulation",
    form: str = "%.12g",
) -> Path:
    rows = np.column_stack([times, strain.real, strain.imag])
    np.savetxt(path, rows, fmt=form, header=f"{title}\nt/M Re(rh22) Im(rh22)")
    return path


def main() -> None:
    folder = SAMPLES / "simulations"
    folder.mkdir(exist_ok=True)
    times, strain = model_strain(1.2, 0.0, 2000, 1.0)
    lag = np.unwrap(np.angle(strain / strain[0])) / 200  # a grid loses phase as the orbits go by
    for name, spacing in SPACINGS.items():
        error = spacing**4 * (-0.002 + 0.25j * np.maximum(lag, np.interp(30, times, lag)) ** 2)
        title = f"IMRPhenomT with a made-up fourth-order error, for a grid spacing of {spacing:g}"
        save_run(folder / f"{name}.txt", times, strain * np.exp(error), title, "%.7g")


if __name__ == "__main__":
    main()
