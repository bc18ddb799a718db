"""`visibility` without strain: would such a merger stand out of the noise?"""

import math
from collections.abc import Sequence

from bbhtool.analyses.curves import only_curve
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.visibility import forecast_report as presented
from bbhtool.analyses.visibility.settings import VisibilitySettings
from bbhtool.data.named import MISSION_YEARS, NAMES, SKY_AVERAGED, SOURCES
from bbhtool.errors import InputError
from bbhtool.injection.binary import Binary
from bbhtool.series import Interval, NoiseCurve
from bbhtool.units import SOLAR_MASS
from bbhtool.visibility.forecast import YEAR, Forecast, Observer, forecast
from bbhtool.visibility.models import MODELS, Emission

MASSES = (1e-3, 1e12)  # solar masses
DISTANCES = (1e-6, 1e9)  # Mpc


def analyse(settings: VisibilitySettings) -> Outcome:
    """The forecast for each redshifted total mass, at a distance in Mpc or at a redshift."""
    masses, redshift, model = settings.mass, settings.redshift, settings.model
    for mass in masses:
        _require_within("--mass", mass, MASSES, "solar masses")
    distance = _distance(settings.distance, redshift)
    curve, inputs = only_curve(settings)
    observer, spin = _observer(curve, settings), (0, 0, settings.spin)
    emission = MODELS[model](Binary(masses[0], settings.mass_ratio, spin, spin))

    forecasts = [forecast(emission, mass, distance, observer) for mass in masses]
    warnings = [*curve.warnings, *_coverage(forecasts, observer)]
    setting = f"{model} model, {_angles(observer)}"
    lines = presented.summary(forecasts, distance, curve.name)
    lines += [_silence(one, emission, observer) for one in forecasts if not one.snr][:1]
    lines.append(f"One detector, {setting}.")
    if observer.mission < math.inf:
        lines.append(f"The mission watches the inspiral for up to {observer.mission / YEAR:g} yr.")
    lines.append(_mass_note(masses, redshift))

    low, high = observer.limits
    shown = (min(*masses, 0.02 / (high * SOLAR_MASS)), max(*masses, 0.2 / (low * SOLAR_MASS)))
    results = {
        "forecasts": [
            {**vars(one), "source_mass": one.mass / (1 + redshift) if redshift else None}
            for one in forecasts
        ],
        "distance": distance,
        "orientation": settings.orientation,
        "curve": {"name": curve.name, "source": SOURCES.get(curve.name), "band": observer.limits},
    }
    return Outcome(
        "visibility",
        results,
        settings={}
        if settings.psd or settings.asd or curve.name not in NAMES
        else {"psd": [curve.name]},
        inputs=inputs,
        warnings=warnings,
        summary=lines,
        figures=presented.plots(
            lambda mass: forecast(emission, mass, distance, observer),
            *(forecasts, shown, distance, f"{curve.name}, {setting}"),
        ),
        tables=presented.tables(forecasts),
    )


def _require_within(name: str, value: float, limits: Interval, unit: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(f"{name} is {value:g}. Give {limits[0]:g} to {limits[1]:g} {unit}.")


def _distance(distance: float | None, redshift: float | None) -> float:
    if redshift is not None and distance is None:
        from astropy.cosmology import Planck18

        _require_within("--redshift", redshift, (1e-9, 1e4), "as z")
        return float(Planck18.luminosity_distance(redshift).to_value("Mpc"))
    if distance is None or redshift is not None:
        raise InputError(
            "A forecast needs one of --distance (in Mpc) and --redshift. Give just one."
        )
    _require_within("The distance", distance, DISTANCES, "Mpc")
    return distance


def _observer(curve: NoiseCurve, settings: VisibilitySettings) -> Observer:
    if settings.sky_averaged and curve.name in NAMES and curve.name not in SKY_AVERAGED:
        raise InputError(
            f"The curve {curve.name} is not averaged over the sky. Drop --sky-averaged."
        )
    observer = Observer(
        curve,
        optimal=settings.orientation == "optimal",
        sky_averaged=settings.sky_averaged or curve.name in SKY_AVERAGED,
        mission=YEAR * (settings.mission_years or MISSION_YEARS.get(curve.name, math.inf)),
        band=settings.band or (0, math.inf),
    )
    if observer.limits[0] >= observer.limits[1]:
        raise InputError(
            f"--band lies outside the {curve.band[0]:g}-{curve.band[1]:g} Hz of {curve.name}. "
            "Choose a band that overlaps it."
        )
    return observer


def _angles(observer: Observer) -> str:
    if not observer.optimal:
        return "averaged over all angles"
    return "face-on, averaged over the sky" if observer.sky_averaged else "face-on and overhead"


def _mass_note(masses: Sequence[float], redshift: float | None) -> str:
    if redshift is None:
        return "--mass is the redshifted total mass, (1 + z) M."
    own = (
        f": {masses[0] / (1 + redshift):.4g} solar masses at the source" if len(masses) == 1 else ""
    )
    return f"--mass is the redshifted total mass, (1 + z) M{own}. z = {redshift:g} (Planck 2018)."


def _silence(one: Forecast, emission: Emission, observer: Observer) -> str:
    top = emission.highest / (one.mass * SOLAR_MASS)
    return (
        f"The SNR of {one.mass:.4g} M☉ is 0: its waves end at {top:.3g} Hz, below the band of "
        f"{observer.curve.name}, which starts at {observer.limits[0]:g} Hz."
    )


def _coverage(forecasts: Sequence[Forecast], observer: Observer) -> list[str]:
    """Say where the band cuts a merger or its ringing. A file that misses one wholly is an error.

    A named curve ends where its detector does, but a file may just have been saved short.
    """
    curve, (low, high) = observer.curve, observer.limits
    cut = []
    for one in forecasts:
        start, end = one.merger.band
        if curve.name not in NAMES and (end <= curve.band[0] or start >= curve.band[1]):
            raise InputError(
                f"{curve.name} covers {curve.band[0]:.4g}-{curve.band[1]:.4g} Hz, and a binary of "
                f"{one.mass:g} M☉ merges at {start:.4g}-{end:.4g} Hz. Give a curve that covers "
                "that band, or check --mass."
            )
        if one.snr and (start < low or one.ringdown.frequency > high):
            cut.append(one)
    warnings = []
    if cut:
        first = cut[0]
        which = (
            f"{first.mass:.4g} M☉ ({first.merger.band[0]:.4g}-{first.ringdown.frequency:.4g} Hz)"
        )
        others = f" and {len(cut) - 1} more of the masses" if len(cut) > 1 else ""
        warnings.append(
            f"The merger and ringdown of {which}{others} reach outside the {low:.4g}-{high:.4g} Hz "
            f"of {curve.name}. Only what lies inside is counted."
        )
    if curve.name not in NAMES and low < 0.01 and not observer.sky_averaged:
        warnings.append(
            f"{curve.name} looks like a detector in space. If it is already averaged over the sky, "
            "as LISA's curves usually are, add --sky-averaged. --mission-years limits the inspiral."
        )
    return warnings
