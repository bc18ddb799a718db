"""`visibility` of strain: does this merger stand out of the noise?"""

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.strain import load_event
from bbhtool.analyses.visibility.figures import excess_plot
from bbhtool.models.linear.extent import choose_extent
from bbhtool.pages.content import Table
from bbhtool.settings.shared import StrainSettings
from bbhtool.visibility.measured import Excess, measure_excess

_FEW_NEIGHBOURS = 19  # too few for a p-value under 0.05
_UNUSUAL = 0.01
_KEYS = {
    "band_pass_snr": "Band-pass SNR",
    "snr": "SNR",
    "bins": "Bins",
    "visible": "Visible",
    "p_value": "p-value",
}


def measure(settings: StrainSettings, mass: float | None) -> Outcome:
    """Each detector's band-pass SNR."""
    window, band, loaded = settings.window, settings.band, load_event(settings, mass, widen=True)
    data, layout = loaded.surroundings, loaded.layout
    extent = choose_extent(layout, data.band, window, band, mass)
    excesses = {
        name: measure_excess(data, row, extent, layout.protected)
        for row, name in enumerate(data.detectors)
    }
    detectors = {
        name: {key: getattr(one, key) for key in _KEYS} | {"neighbours": len(one.background)}
        for name, one in excesses.items()
    }
    warnings = [
        f"{name} has only {len(one.background)} neighbouring windows of noise, so its p-value says "
        "little. Give more data or a shorter --window."
        for name, one in excesses.items()
        if len(one.background) < _FEW_NEIGHBOURS
    ]
    where = (
        f"Measured from {extent.window[0]:+.3g} to {extent.window[1]:+.3g} s around GPS "
        f"{loaded.time:.3f}, and from {extent.band[0]:.4g} to {extent.band[1]:.4g} Hz."
    )
    hint = [
        f"{name} holds unusual power all the same, spread over too many bins to show."
        for name, one in excesses.items()
        if not one.visible and (one.p_value or 1) <= _UNUSUAL
    ]
    hint += [] if window and band else ["A tighter --window and --band let in less noise."]
    rows = [{"name": name, **one} for name, one in detectors.items()]
    return Outcome(
        "visibility",
        {
            "detectors": detectors,
            **_network(excesses),
            "window": extent.window,
            "band": extent.band,
        },
        settings={"time": loaded.time},
        inputs=list(loaded.inputs),
        warnings=[*loaded.warnings, *warnings],
        summary=[_verdict(excesses), *map(_line, excesses, excesses.values()), where, *hint],
        figures=[excess_plot(data, row, extent, one) for row, one in enumerate(excesses.values())],
        tables=[Table.of("Detectors", {"name": "Detector", **_KEYS}, rows)],
    )


def _network(excesses: dict[str, Excess]) -> dict[str, float]:
    """The detectors add their SNR², and share one waveform, whose bins count once."""
    power = sum(one.energy - one.bins for one in excesses.values())
    return {"snr": max(power, 0) ** 0.5, "bins": max(one.bins for one in excesses.values())}


def _verdict(excesses: dict[str, Excess]) -> str:
    visible = [name for name, one in excesses.items() if one.visible]
    hidden = [name for name in excesses if name not in visible]
    if not visible:
        return f"Nothing stands out of the band-passed noise in {' or '.join(hidden)}."
    rest = f", but not in {' or '.join(hidden)}" if hidden else ""
    return f"The event stands out of the band-passed noise in {' and '.join(visible)}{rest}."


def _line(name: str, excess: Excess) -> str:
    text = f"{name}: band-pass SNR {excess.band_pass_snr:.3g} in {excess.bins:.0f} bins"
    if excess.p_value is None:
        return f"{text}."
    louder = int((excess.background >= excess.energy).sum())
    count = len(excess.background)
    return (
        f"{text}; {louder} of {count} neighbouring windows are as loud (p = {excess.p_value:.2g})."
    )
