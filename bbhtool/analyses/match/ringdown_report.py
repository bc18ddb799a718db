"""The summary, table and figure of `match --ringdown`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bbhtool.analyses.match.report import with_range
from bbhtool.pages import style
from bbhtool.pages.content import Figure, Plot, Table
from bbhtool.simulations.ringdown import RingdownFit

_QUANTITIES = {
    "mass": "Redshifted final mass (solar masses)",
    "spin": "Final spin",
    "frequency": "Frequency (Hz)",
    "damping_time": "Damping time (s)",
}
_CONVINCING = 3.0  # ln Bayes factor


def summary(found: Mapping[str, Any] | None) -> list[str]:
    if found is None:
        return ["No signal was found, so there is no ringdown to fit. Check --time."]

    mass, spin, frequency = (
        with_range(*found[key].values()) for key in ("mass", "spin", "frequency")
    )
    delay = f"{found['after'] * 1e3:.2g} ms" if found["after"] < 0.1 else f"{found['after']:.3g} s"
    details = (
        f"Fitted from {delay} after the {found['peak_from']}'s peak: SNR {found['snr']:.1f}, "
        f"ln Bayes factor {found['ln_bayes']:.1f} over noise"
    )
    if found["ln_bayes"] < _CONVINCING:
        return ["The ringdown is too weak to measure the final black hole.", f"{details}."]
    return [
        f"The ringdown gives a final mass of {mass} solar masses and a spin of {spin}.",
        f"{details}, {frequency} Hz.",
        "Ranges hold 90%, and the mass is redshifted.",
    ]


def tables(found: Mapping[str, Any]) -> list[Table]:
    rows = [[name, *found[key].values()] for key, name in _QUANTITIES.items()]
    return [Table("Ringdown", ["Quantity", "Median", "5%", "95%"], rows)]


def plots(found: RingdownFit) -> list[Plot]:
    caption = "The final black hole from the ringdown alone: 90% (solid) and 50% (dashed) regions."
    return [Plot("ringdown", caption, partial(_draw, found))]


def _draw(found: RingdownFit) -> Figure:
    figure, axes = style.new_figure()
    grid = found.masses, found.spins, found.probability
    axes.contourf(*grid, np.linspace(0.02, 1, 25) * found.probability.max(), cmap="Blues")
    for share, line in ((0.9, "-"), (0.5, "--")):
        axes.contour(*grid, [found.level(share)], colors=style.INK, linestyles=line)
    region = np.array(found.region(0.999))
    axes.set(
        xlabel="Redshifted final mass [solar masses]",
        ylabel="Final spin",
        xlim=(region[:, 1].min(), region[:, 2].max()),
    )
    return figure
