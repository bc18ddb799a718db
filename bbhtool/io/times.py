"""GPS time from the ways people write an instant, and back to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone

from bbhtool.errors import InputError

_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
_LAST_GPS = 2**31 - 1  # LAL's clock ends in 2048
_MONTHS = "january february march april may june july august september october november december"
_NUMBER = re.compile(r"(?:gps[\s:=]*)?([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?:s|gps)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)[-. ]+(?P<month>[a-z]{3,9})[-., ]+(?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? +(?P<day>\d\d?),? +(?P<year>\d{4})",
)
_CLOCK = (
    r"(?:t|_|,? +(?:at +)?)(?P<hour>\d\d?(?=:)|\d\d):?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r" *(?:z|utc?|gmt)? *(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>[0-5]\d)?)?"
)


def parse_time(text: str | float, option: str = "--time") -> float:
    """GPS seconds from a number, or from a date and time of day. UTC unless an offset is given.

    Leap seconds come from LAL's table. The result is a double, so good to 0.12 µs until 2048.
    """
    spelled = " ".join(str(text).lower().replace("−", "-").split())
    number = _NUMBER.fullmatch(spelled)
    try:
        gps = float(number[1].replace(",", ".")) if number else _from_date(spelled)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{option} {str(text)!r} is not a time: {error}. Give GPS seconds, as in "
            "1126259462.42, or UTC, as in 2015-09-14T09:50:45.42."
        ) from None
    if not 0 <= gps <= _LAST_GPS:
        raise InputError(
            f"{option} {text} is outside GPS 0 to {_LAST_GPS} (the years 1980 to 2048). "
            "Give GPS seconds, or a UTC date."
        )
    return gps


def utc(gps: float) -> str | None:
    """ISO 8601 UTC to the millisecond, or None for a number that is no GPS time."""
    if not 0 <= gps < _LAST_GPS:
        return None
    import lal

    seconds, milliseconds = divmod(round(gps * 1000), 1000)
    leaps = lal.GPSLeapSeconds(seconds)
    moment = _GPS_EPOCH + timedelta(seconds=seconds - leaps)
    if seconds < _LAST_GPS and _to_gps(moment) != seconds:  # inside a leap second
        moment = _GPS_EPOCH + timedelta(seconds=seconds - 1 - lal.GPSLeapSeconds(seconds - 1))
        return f"{moment:%Y-%m-%dT%H:%M}:60.{milliseconds:03d}Z"
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{milliseconds:03d}Z"


def unix_to_gps(unix: float) -> float | None:
    """The GPS time of a Unix time, or None if it has none."""
    if not 0 <= unix - _GPS_EPOCH.timestamp() < _LAST_GPS - 100:
        return None
    return _to_gps(datetime.fromtimestamp(unix // 1, UTC)) + unix % 1


def _to_gps(moment: datetime) -> int:
    import lal

    return int(lal.UTCToGPS(moment.utctimetuple()))


def _from_date(text: str) -> float:
    text = _WEEKDAY.sub("", text).removeprefix("utc ")
    match = next(filter(None, (re.fullmatch(date + _CLOCK, text) for date in _DATES)), None)
    if match is None:
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b", text):
            raise ValueError("day and month could be either way round, so put the year first")
        if any(re.fullmatch(date, text) for date in _DATES):
            raise ValueError("it has no time of day")
        if re.fullmatch(r"gw\d{6}(_\d{6})?", text):
            raise ValueError("the name of an event goes with --event")
        raise ValueError("it is neither a number nor a date with a time of day in UTC")
    year, day, hour, minute, second, hours, minutes = (
        int(match[name] or 0)
        for name in ("year", "day", "hour", "minute", "second", "hours", "minutes")
    )
    offset = timedelta(hours=hours, minutes=minutes) * (-1 if match["sign"] == "-" else 1)
    leap = second == 60
    moment = datetime(
        year, _month(match["month"]), day, hour, minute, second - leap, tzinfo=timezone(offset)
    )
    if not 0 <= (moment - _GPS_EPOCH).total_seconds() < _LAST_GPS - 100:
        raise ValueError("GPS time runs from 1980 to 2048")
    gps = _to_gps(moment)
    if leap and _to_gps(moment + timedelta(seconds=1)) != gps + 2:
        raise ValueError("that minute had no leap second")
    return gps + leap + float((match["fraction"] or "0").replace(",", "."))


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS.split(), 1):
        if name.startswith(text):
            return number
    raise ValueError(f"{text!r} is not a month")
