"""Times however they are spelt, and clocks that do not run evenly."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from aoitorch.traces import read_harvest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOUR = timedelta(hours=1)


def hours(start, count):
    return [start + n * HOUR for n in range(count)]


def assert_hourly(save, header, stamps, **options):
    """Half-hour slots show both that the rows are in order and that each lasts an hour."""
    values = [100 + 7 * n % 800 for n in range(len(stamps))]
    rows = [f"{stamp};{value}" for stamp, value in zip(stamps, values, strict=True)]
    rates = read_harvest(save([f"{header};power", *rows]), slot_minutes=30, **options)
    assert rates.tolist() == pytest.approx([value / 1000 for value in values for _ in range(2)])


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S.000Z"),
        ("time", "%Y-%m-%d %H:%M:%S+05:30"),
        ("time", "%Y-%m-%d %H:%M:%S UTC"),
        ("time", "%Y-%m-%d %H:%M:%S,000"),
        ("time", "%Y-%m-%d %H:%M:%S +0200 CEST"),
        ("time", "%Y-%m-%d %H:%M:%S Europe/Paris"),
        ("date;time", "%Y-%m-%d;%H:%M-%H:59"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%m/%d/%y %I %p"),
        ("time", "%d-%m-%y %Hh%M"),
        ("Zeit", "%d.%m.%Y %H:%M"),
        ("aika", "%d.%m.%Y %H.%M.%S"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%B %d, %Y at %I:%M %p"),
        ("time", "%a, %d %b %Y %H:%M:%S GMT"),
        ("time", "%a %b %d %H:%M:%S %Y"),
        ("time", "%H:%M %d/%m/%Y"),
        ("time", "%Y%m%dT%H%M%SZ"),
        ("time", "%Y%m%d:%H%M"),
        ("TIMESTAMP_START", "%Y%m%d%H%M"),
        ("time", "%H:%M"),
        ("date;time", "%d/%m/%Y;%H:%M"),
        ("time;date", "%I:%M %p;%Y-%m-%d"),
        ("date;time", "%Y%m%d;%H%M"),
        ("date;hour", "%Y-%m-%d;%H"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
        ("YEAR;MO;DY;HR", "%Y;%m;%d;%H"),
        ("year;doy;time", "%Y;%j;%H%M"),
    ],
)
def test_spellings(save, header, spelling):
    stamps = hours(datetime(2024, 5, 31, 9), 30)
    assert_hourly(save, header, [stamp.strftime(spelling) for stamp in stamps])


@pytest.mark.parametrize(
    ("header", "first", "hour"),
    [
        ("time", 1718960400, 3600),
        ("when", 1718960400.5, 3600),
        ("timestamp", 1718960400 * 10**3, 3600 * 10**3),
        ("ts", 1718960400 * 10**9, 3600 * 10**9),
        ("date", 45464.375, 1 / 24),
        ("time (s)", 0, 3600),
        ("time_min", 30, 60),
        ("hour", 0, 1),
    ],
)
def test_times_that_are_numbers(save, header, first, hour):
    assert_hourly(save, header, [first + n * hour for n in range(130)])


@pytest.mark.parametrize("day", ["2024-06-{}", "{}/06/2024", "{}. Okt. 2024", "2024-06-{};"])
def test_the_end_of_a_day_as_24_00(save, day):
    stamps = [f"{day.format(n)} {hour:02}:00" for n in (20, 21) for hour in range(1, 25)]
    assert_hourly(save, "date;time" if ";" in day else "time", stamps)


def test_day_and_month_that_cannot_be_told_apart(save):
    stamps = [stamp.strftime("%d/%m/%Y %H:%M") for stamp in hours(datetime(2024, 2, 1), 60)]
    with pytest.raises(ValueError, match=r"line 26: day and month .*'02/02/2024'.* dmy or mdy"):
        assert_hourly(save, "time", stamps)
    assert_hourly(save, "time", stamps, date_order="dmy")
    assert_hourly(save, "time (dd/mm/yyyy)", stamps)
    assert_hourly(save, "time", [stamp.replace("/", ".") for stamp in stamps])
    assert_hourly(save, "time", stamps[:24])  # within one day the order changes nothing


CHANGES = [
    ("Europe/Berlin", (2024, 3, 30)),
    ("Europe/Berlin", (2024, 10, 26)),
    ("America/Denver", (2024, 3, 9)),
    ("America/Denver", (2024, 11, 2)),
    ("Australia/Sydney", (2024, 4, 6)),
]


def around(zone, day):
    return [stamp.astimezone(ZoneInfo(zone)) for stamp in hours(datetime(*day, tzinfo=UTC), 48)]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%d %b %Y %H:%M %z", "%Y-%m-%d %H:%M %Z"])
def test_daylight_saving_with_stated_zones(save, zone, day, spelling):
    assert_hourly(save, "time", [stamp.strftime(spelling) for stamp in around(zone, day)])


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_daylight_saving_on_a_wall_clock(save, zone, day):
    with pytest.warns(UserWarning, match="daylight saving"):
        assert_hourly(save, "time", [f"{stamp:%Y-%m-%d %H:%M}" for stamp in around(zone, day)])


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_keeps_its_order(save, direction):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]
    rows = [f"2024-10-27 {clock},{100 * n}" for n, clock in enumerate(clocks)]
    with pytest.warns(UserWarning, match="daylight saving"):
        rates = read_harvest(save(["time,ghi", *rows[::direction]]), slot_minutes=30)
    assert rates.tolist() == [n / 10 for n in range(7)]


def test_an_hour_lost_on_another_sunday_is_a_gap(save):
    rows = [f"2024-06-23 0{hour}:00,{100 * hour}" for hour in (0, 1, 3, 4)]
    with pytest.warns(UserWarning, match="filled 1 missing"):
        rates = read_harvest(save(["time,ghi", *rows]), slot_minutes=60)
    assert rates.tolist() == [0, 0.1, 0.2, 0.3, 0.4]


def test_a_typical_year_keeps_its_order(save):
    stamps = hours(datetime(2001, 1, 31), 24 * 31)
    years = {1: 2005, 2: 1996, 3: 1999}  # 1996 has a 29 February, which typical years leave out
    assert_hourly(save, "time", [stamp.replace(year=years[stamp.month]) for stamp in stamps])


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        ("2024-06-31 10:20", "'2024-06-31 10:20' is not a valid time"),
        ("2024-06-21 25:20", "not a valid time"),
        ("now", "not a valid time"),
        ("", "no time"),
        ("2024-06-21 10:10", "the same time as line 3, with another value"),
    ],
)
def test_a_bad_time_names_its_line(save, stamp, message):
    stamps = [f"2024-06-21 10:{minute}0" for minute in range(5)]
    stamps[2] = stamp
    rows = [f"{stamp},{n}00" for n, stamp in enumerate(stamps)]
    with pytest.raises(ValueError, match=rf"site\.csv, line 4: .*{message}"):
        read_harvest(save(["time,ghi", *rows]))


def test_times_that_are_not_understood_are_not_ignored(save):
    with pytest.raises(ValueError, match="line 2: '21 Jun 10:00' is not a valid time"):
        read_harvest(save(["when,ghi", "21 Jun 10:00,100", "21 Jun 11:00,200"]))


def test_a_time_without_a_unit_is_refused(save):
    with pytest.raises(ValueError, match="line 2: the time '0' has no unit"):
        read_harvest(save(["time,ghi", "0,100", "60,200"]))
