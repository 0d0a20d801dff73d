from datetime import datetime, timezone

import pytest

from gnss_attitude.gnss.time import NS_PER_S, WEEK_S, GpsTime, full_week


def unix_ns(*date):
    return int(datetime(*date, tzinfo=timezone.utc).timestamp()) * NS_PER_S


@pytest.mark.parametrize(
    ("date", "week", "tow_s"),
    [
        ((1980, 1, 6), 0, 0),
        ((1999, 8, 22), 1024, 0),
        ((2019, 4, 7), 2048, 0),
        ((2020, 6, 25, 1, 0, 0.5), 2111, 349200.5),
    ],
)
def test_calendar_and_week_agree(date, week, tow_s):
    time = GpsTime.from_calendar(*date)
    assert (time.week, time.tow_s) == (week, tow_s)
    assert time == GpsTime.from_week(week, tow_s)
    assert time.calendar().date() == datetime(*date[:3]).date()


@pytest.mark.parametrize(
    ("utc", "leaps"),
    [
        ((1981, 6, 30, 23, 59, 59), 0),
        ((1981, 7, 1), 1),
        ((2000, 1, 1), 13),
        ((2012, 10, 14), 16),
        ((2016, 12, 31, 23, 59, 59), 17),
        ((2017, 1, 1), 18),
    ],
)
def test_leap_seconds_change_at_midnight_utc(utc, leaps):
    time = GpsTime.from_unix_ns(unix_ns(*utc))
    assert time - GpsTime.from_calendar(*utc) == leaps == time.leap_seconds
    assert time.unix_ns() == unix_ns(*utc)


def test_a_receivers_leap_seconds_override_the_table():
    time = GpsTime.from_calendar(2030, 1, 1, 0, 0, 19)
    assert time.unix_ns(19) == unix_ns(2030, 1, 1)
    assert GpsTime.from_unix_ns(unix_ns(2030, 1, 1), 19) == time


def test_arithmetic_crosses_the_week_and_keeps_nanoseconds():
    end = GpsTime.from_week(2300, WEEK_S - 0.25)
    assert ((end + 0.5).week, (end + 0.5).tow_s) == (2301, 0.25)
    assert (end + 1e-9) - end == 1e-9
    assert end.nearest(10.0) == GpsTime.from_week(2301, 10.0)
    assert (end + 1).nearest(WEEK_S - 10) == GpsTime.from_week(2300, WEEK_S - 10)


@pytest.mark.parametrize(("broadcast", "near", "week"), [(1023, 2048, 2047), (0, 2047, 2048), (300, 2350, 2348)])
def test_week_rollover(broadcast, near, week):
    assert full_week(broadcast, 1024, GpsTime.from_week(near, 0)) == week
