"""Print the numbers of Flanagan & Hughes, Phys. Rev. D 57, 4566 (1998), beside bbhtool's.

Forecasts are averaged over angles, for equal holes. The paper gives most numbers to one or two
figures. For a misprinted formula, "Paper" is what the printed one gives. The paper names no
cosmology for z = 1: 4.68 Gpc is that of a flat universe of matter with H0 = 75 km/s/Mpc.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bbhtool import information
from bbhtool.data.named import named_curve
from bbhtool.injection.binary import Binary
from bbhtool.units import MEGAPARSEC, SOLAR_MASS
from bbhtool.visibility.forecast import YEAR, Forecast, Observer, forecast
from bbhtool.visibility.models import paper_emission


@dataclass(frozen=True)
class Row:
    where: str
    what: str
    paper: float
    tool: float
    misprint: str = ""


def fh98(detector: str, mass: float, distance: float) -> Forecast:
    observer = Observer(named_curve(f"fh98-{detector}"))
    return forecast(paper_emission(Binary(mass)), mass, distance, observer)


def heaviest(detector: str) -> float:
    """The mass whose inspiral ends where the curve's floor does."""
    curve = named_curve(f"fh98-{detector}")
    return fh98(detector, 1, 1).merger.band[0] / curve.frequencies[curve.psd.argmin()]


def section_iii() -> Iterator[Row]:
    near = fh98("advanced", 20, 200).inspiral.snr
    yield Row("III", "Inspiral SNR, advanced, 20 solar masses, 200 Mpc", 100, near)
    far = fh98("advanced", 60, 4680).inspiral.snr
    yield Row("III", "Inspiral SNR, advanced, 30 solar masses at z = 1, taken as 4.68 Gpc", 7, far)
    years = fh98("lisa", 1e6, 1000).inspiral.time_in_band / YEAR
    yield Row("3.1", "Years in LISA's band, 10^6 solar masses", 0.4, years)
    silent = fh98("lisa", 1, 1).merger.band[0] / named_curve("fh98-lisa").band[0]
    yield Row("3.1", "Heaviest inspiral in LISA's band, solar masses", 4e7, silent)


def initial_ligo() -> Iterator[Row]:
    """The paper's power laws hold up to 18 solar masses, and are quoted at 20."""
    one, up = fh98("initial", 18, 200), 20 / 18
    inspiral, merger = one.inspiral, one.merger
    assert inspiral.band_pass_snr_at_threshold and merger.band_pass_snr_at_threshold
    printed = 4 * math.pi ** (4 / 3) * (20 * SOLAR_MASS) ** 5 * 0.02 ** (-5 / 3) * (1.4 * 160) ** 3
    printed = math.sqrt(printed / 5) / (200 * MEGAPARSEC * 3.1e-22)
    last, case = inspiral.band_pass_snr * up**2.5, "initial, 20 solar masses, 200 Mpc"
    yield Row(
        "4.5",
        f"Band-pass SNR of the last cycles, {case}",
        printed,
        last,
        "SNR² is 5 times too large",
    )
    yield Row("4.6", f"Band-pass SNR of the last cycles, {case}", 1.1, last)
    yield Row("4.6", "Heaviest mass for that law, solar masses", 18, heaviest("initial"))
    yield Row("4.7", f"Inspiral SNR, {case}", 2.6, inspiral.snr * up ** (5 / 6))
    case, up = "initial, 20 solar masses, inspiral SNR 6", up ** (5 / 3)
    yield Row("4.8", f"Last cycles, {case}", 2.5, inspiral.band_pass_snr_at_threshold * up)
    yield Row(
        "4.16", f"Merger's band-pass SNR, {case}", 0.8, merger.band_pass_snr_at_threshold * up
    )


def advanced_ligo_and_lisa() -> Iterator[Row]:
    one = fh98("advanced", 20, 1000)
    inspiral, merger, case = one.inspiral, one.merger, "advanced, 20 solar masses, 1 Gpc"
    assert inspiral.band_pass_snr_at_threshold and merger.band_pass_snr_at_threshold
    yield Row("4.9", f"Band-pass SNR of the last cycles, {case}", 1.6, inspiral.band_pass_snr)
    yield Row("4.10", f"Inspiral SNR, {case}", 16, inspiral.snr)
    yield Row("4.10", "Heaviest mass for that law, solar masses", 37, heaviest("advanced"))
    case = "advanced, 20 solar masses, inspiral SNR 6"
    yield Row("4.11", f"Last cycles, {case}", 0.6, inspiral.band_pass_snr_at_threshold)
    yield Row("4.17", f"Merger's band-pass SNR, {case}", 0.2, merger.band_pass_snr_at_threshold)
    last = fh98("lisa", 1e5, 1000).inspiral.band_pass_snr
    yield Row(
        "4.12",
        "Last cycles, LISA, 10^5 solar masses, 1 Gpc",
        180,
        last,
        "printed for 10^6 solar masses",
    )


def section_ix() -> Iterator[Row]:
    yield Row("8.2", "Loss in event rate, Δ = 0.01", 0.03, information.rate_loss(0.01))
    for snr, bits in ((5, 10), (10, 32), (100, 120), (1e3, 200), (1e5, 400)):
        yield Row("IX A", f"I_total, SNR {snr:g}, 30 bins", bits, information.total_bits(snr, 30))
    yield Row(
        "IX A", "Shapes told apart, SNR 10, 30 bins", 3e9, 2 ** information.total_bits(10, 30)
    )
    for snr, bits in ((5, 10), (100, 70), (1e3, 100), (1e5, 200)):
        source = information.source_bits(snr, 15, 30)
        yield Row("IX B", f"I_source, SNR {snr:g}, 15 parameters", bits, source)

    case, slope = "SNR 10, 10 parameters, 30 bins", 100 * (100 / 110) * (10 / 30)
    lost, limit = information.bits_lost(10, 1e-3, 10, 30), information.max_delta(10, 10, 30)
    assert limit
    yield Row("9.20, 9.24", f"Bits lost to 0.001, {case}", slope * 1e-3, lost, "in nats")
    yield Row("9.21", f"Δ that loses one bit, {case}", 1 / slope, limit, "lacks a factor ln 2")

    exact = information.total_bits_exact(math.sqrt(130), 30)
    constant = math.log2(2 * math.gamma(15) / (math.sqrt(math.pi) * math.gamma(14.5)))
    yield Row("B13", "Exact I_total, SNR 10, 30 bins", -exact - 2 * constant, exact, "sign of <G>")


def rows() -> list[Row]:
    return [*section_iii(), *initial_ligo(), *advanced_ligo_and_lisa(), *section_ix()]


def table() -> str:
    lines = ["| Where | Quantity | Paper | bbhtool | Misprint |", "| --- | --- | --- | --- | --- |"]
    for row in rows():
        mark = f"**{row.misprint}**" if row.misprint else ""
        lines.append(f"| {row.where} | {row.what} | {row.paper:.3g} | {row.tool:.3g} | {mark} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
