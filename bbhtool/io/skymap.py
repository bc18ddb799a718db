"""skymap.fits: a multi-order HEALPix table, as the LIGO-Virgo-KAGRA alerts carry it."""

from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bbhtool.detectors.skymap import SkyMap
from bbhtool.io.times import utc

_MJD_EPOCH = datetime(1858, 11, 17, tzinfo=UTC)


def write_skymap(
    path: Path, sky: SkyMap, gps: float, detectors: Sequence[str], name: str | None = None
) -> None:
    """Columns UNIQ and PROBDENSITY (per steradian), in equatorial coordinates."""
    from astropy.io import fits

    order = np.argsort(sky.uniq)
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("UNIQ", "K", array=sky.uniq[order]),
            fits.Column("PROBDENSITY", "D", unit="sr-1", array=sky.density[order]),
        ]
    )
    cards: list[tuple[str, object, str]] = [
        ("PIXTYPE", "HEALPIX", "HEALPix pixelisation"),
        ("ORDERING", "NUNIQ", "Multi-order pixel index"),
        ("COORDSYS", "C", "Equatorial coordinates"),
        ("MOCORDER", int(sky.levels.max()), "Level of the smallest pixels"),
        ("INDXSCHM", "EXPLICIT", "Each row names its pixel"),
        ("OBJECT", _ascii(name or f"GPS {gps:.3f}"), ""),
        ("INSTRUME", _ascii(",".join(detectors)), ""),
        ("CREATOR", "bbhtool", "Program that made this file"),
        ("VCSVERS", version("bbhtool"), "Its version"),
        *_date_cards(gps),
    ]
    table.header.extend(cards)
    with path.open("wb") as stream:
        fits.HDUList([fits.PrimaryHDU(), table]).writeto(stream, checksum=False)


def _date_cards(gps: float) -> list[tuple[str, object, str]]:
    date = utc(gps)
    if date is None:
        return []
    minute, seconds = date.removesuffix("Z").rsplit(":", 1)  # seconds may be 60
    elapsed = datetime.fromisoformat(f"{minute}Z") - _MJD_EPOCH
    return [
        ("DATE-OBS", f"{minute}:{seconds}", "UTC of the event"),
        ("MJD-OBS", (elapsed.total_seconds() + float(seconds)) / 86400, "The same as an MJD"),
    ]


def _ascii(text: str) -> str:
    """FITS headers hold printable ASCII only, so the rest is written as Python escapes."""
    return text.encode("unicode_escape").decode("ascii")
