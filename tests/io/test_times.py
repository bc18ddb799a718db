from datetime import datetime, timedelta, timezone

import pytest
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given, settings
from hypothesis import strategies as st

from bbhtool.errors import InputError
from bbhtool.io.times import parse_time, utc

seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    "text",
    [
        "1126259462.42",
        " 1126259462,42 ",
        "1.12625946242e9",
        "GPS 1126259462.42",
        "2015-09-14T09:50:45.42",
        "2015-09-14 09:50:45.420 UTC",
        "2015-09-14t09:50:45,42z",
        "2015-09-14T11:50:45.42+02:00",
        "2015-09-14T04:50:45.42-0500",
        "20150914T095045.42Z",
        "2015/09/14 9:50:45.42",
        "Sep 14 2015 09:50:45.42",
        "September 14, 2015, 09:50:45.42 UTC",
        "Mon, 14 Sep 2015 09:50:45.42 GMT",
    ],
)
def test_spellings_of_gw150914(text):
    # GWOSC gives both forms for this event.
    assert parse_time(text) == 1126259462.42


def test_a_leap_second_is_a_second_of_its_own():
    times = ["2016-12-31T23:59:59.500Z", "2016-12-31T23:59:60.500Z", "2017-01-01T00:00:00.500Z"]
    # 13510 days after the GPS epoch, plus 18 leap seconds.
    expected = [13510 * 86400 + 18 + offset for offset in (-1.5, -0.5, 0.5)]
    assert [parse_time(time) for time in times] == expected
    assert [utc(gps) for gps in expected] == times


@seeded
@given(st.datetimes(datetime(1980, 1, 7), datetime(2025, 1, 1)), st.integers(-48, 48))
def test_dates_agree_with_astropy(moment, quarters):
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        expected = Time(moment.isoformat(), scale="utc").gps
    zone = timezone(timedelta(minutes=15 * quarters))
    local = (moment + zone.utcoffset(None)).replace(tzinfo=zone)
    assert abs(parse_time(local.isoformat()) - expected) < 3e-7
    assert abs(parse_time(utc(expected)) - expected) < 5.1e-4


@seeded
@given(
    st.text("0123456789-:T.Z+ e", max_size=28)
    | st.from_regex(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d([-+]\d{4})?", fullmatch=True)
)
def test_any_text_is_a_time_or_an_input_error(text):
    try:
        assert 0 <= parse_time(text) < 2**31
    except InputError as error:
        assert "--time" in str(error)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2019 10:00:00", "either way round"),
        ("2015-09-14", "no time of day"),
        ("2015-09-14T09:50:60", "no leap second"),
        ("2015-02-30T09:50:45", "day"),
        ("2015-09-14 04:50:45 CDT", "UTC"),
        ("GW150914", "--event"),
        ("nan", "not a time"),
        ("1442224245420", "outside GPS"),
        ("1970-01-01T00:00:00", "1980"),
    ],
)
def test_what_is_not_one_instant_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text)
