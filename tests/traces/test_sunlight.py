"""From values to lambda: clipping, holding, averaging, gaps and units."""

import random
from datetime import datetime, timedelta

import pytest

from aoitorch import make_scenario
from aoitorch.traces import read_harvest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def every(minutes, values):
    """A table with a row every so many minutes. None leaves a row out."""
    start, step = datetime(2024, 6, 21), timedelta(minutes=minutes)
    rows = [f"{start + n * step},{value}" for n, value in enumerate(values) if value is not None]
    return ["time,ghi", *rows]


def test_daily_means_are_said_to_have_no_night(save):
    path = save(every(1440, [200, 300]))
    with pytest.warns(UserWarning, match="24 hours apart, .* no night"):
        assert read_harvest(path, slot_minutes=360).tolist() == [0.2] * 4 + [0.3] * 4
    assert read_harvest(path, slot_minutes=1440).tolist() == [0.2, 0.3]


def solar(T, N=1, **harvest):
    return make_scenario("solar", N=N, T=T, slot_minutes=360, harvest=harvest).harvest.T.tolist()


def test_a_run_on_daily_means_is_refused_unless_the_power_is_steady(save):
    file = str(save(every(1440, [200, 300])))
    with pytest.raises(ValueError, match=r"no night.*env\.harvest\.fill=hold"):
        solar(8, file=file)
    assert solar(8, file=file, fill="hold") == [[0.2] * 4 + [0.3] * 4]


def test_noon_stays_at_noon_when_a_file_repeats(save):
    file = str(save(every(360, [0, 100, 800, 200, 0, 100])))
    with pytest.warns(UserWarning, match="is repeated"):
        assert solar(12, file=file, repeat=True) == [[0, 0.1, 0.8, 0.2] * 3]


def test_files_must_start_at_one_time_of_day(save):
    lines = every(360, [0, 100, 800, 200] * 2)
    whole, noon, next_day = (str(save([lines[0], *lines[n:]], f"{n}.csv")) for n in (1, 3, 5))
    with pytest.raises(ValueError, match=r"3\.csv: starts at 12:00, and .*1\.csv at 00:00"):
        solar(4, N=2, file=[whole, noon])
    assert solar(4, N=2, file=[whole, next_day]) == [[0, 0.1, 0.8, 0.2]] * 2


def test_hours_in_which_a_logger_always_sleeps_are_dark(save):
    path = save(every(60, ([400] * 9 + [None] * 15) * 2 + [400] * 9))
    with pytest.warns(UserWarning, match="filled 30 missing"):
        rates = read_harvest(path, slot_minutes=60, max_gap_minutes=900)
    assert rates.tolist() == pytest.approx(([0.4] * 9 + [0] * 15) * 2 + [0.4] * 9)


def test_a_log_that_is_mostly_holes_needs_a_way_to_fill_them(save):
    path = save(every(10, [0, 500, 100, *[None] * 8, 1000]))
    with pytest.raises(ValueError, match="most steps of 10 minutes have no row; set fill"):
        read_harvest(path)
    assert read_harvest(path, fill="hold").tolist() == [0, 0.5, *[0.1] * 9, 1]
    with pytest.warns(UserWarning, match="filled 8"):
        line = read_harvest(path, fill="line").tolist()
    assert line == pytest.approx([0, 0.5, *(n / 10 for n in range(1, 11))])


def test_long_rows_are_held(save):
    assert read_harvest(save(every(30, [200, 700]))).tolist() == [0.2] * 3 + [0.7] * 3


def test_short_rows_are_averaged_after_clipping(save):
    rates = read_harvest(save(every(5, [3000, 0, -400, 400, 900])))
    assert rates.tolist() == [0.5, 0.2]  # and the half slot at the end is dropped


@pytest.mark.parametrize(("step", "slot"), [(15, 10), (7, 10), (10, 7), (1, 60)])
@pytest.mark.parametrize("rows", [200, 20_000])  # the second is averaged in several blocks
def test_any_step_and_slot_agree_with_counting_minutes(save, step, slot, rows):
    values = random.Random(0).choices(range(-50, 900), k=rows)
    minutes = [min(max(value / 800, 0), 1) for value in values for _ in range(step)]
    expected = [sum(minutes[n : n + slot]) / slot for n in range(0, len(minutes) - slot + 1, slot)]
    rates = read_harvest(save(every(step, values)), slot_minutes=slot, full_scale=800)
    assert rates.tolist() == pytest.approx(expected)


def test_a_jittering_clock_leaves_no_gaps(save):
    rows = [f"{1718960400 + 600 * n + late},500" for n, late in enumerate([0, 2, -1, 3, 0, -2])]
    assert read_harvest(save(["time,ghi", *rows])).tolist() == pytest.approx([0.5] * 6)


@pytest.mark.parametrize(
    "missing", [None, "", " ", "-", "NaN", "n/a", "#N/A", "null", -9999, -9999.9, -999, -99, 9999]
)
def test_missing_values_are_filled_and_counted(save, missing):
    with pytest.warns(UserWarning, match=r"site\.csv, line 4: filled 2 missing"):
        rates = read_harvest(save(every(10, [0, 100, missing, missing, 700, 600])))
    assert rates.tolist() == pytest.approx([0, 0.1, 0.3, 0.5, 0.7, 0.6])


def test_missing_ends_take_the_nearest_value(save):
    with pytest.warns(UserWarning, match="line 2: filled 2 missing"):
        assert read_harvest(save(["ghi", "NaN", "300", "400", '""'])).tolist() == [
            0.3,
            0.3,
            0.4,
            0.4,
        ]


def test_9999_is_real_among_values_of_its_size(save):
    assert read_harvest(save(every(10, [0, 9999, 20000])), full_scale=20000)[1] == 9999 / 20000


@pytest.mark.parametrize("missing", [None, "NaN"])
def test_a_long_gap_is_an_error_unless_allowed_or_avoided(save, missing):
    path = save(every(60, [0, 0, *[missing] * 4, 500, 500]))
    with pytest.raises(
        ValueError, match=r"line 4: 'ghi' has a gap of 4 hours.*max_gap_minutes=240"
    ):
        read_harvest(path)
    with pytest.warns(UserWarning, match="filled 4 missing"):
        rates = read_harvest(path, slot_minutes=60, max_gap_minutes=240)
    assert rates.tolist() == pytest.approx([0, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.5])
    assert read_harvest(path, slot_minutes=60, start_day=0.25).tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("unit", "message"), [(0.001, "is near 0"), (120, "clips to 1")])
def test_the_default_full_scale_is_refused_for_other_units(save, unit, message):
    day = [0] * 12 + [100, 400, 800, 400, 100]
    path = save(every(10, [value * unit for value in day]))
    with pytest.raises(ValueError, match=f"{message}.*full_scale is 1000; set it"):
        read_harvest(path)
    rates = read_harvest(path, full_scale=1000 * unit)
    assert rates.tolist() == pytest.approx([value / 1000 for value in day])
    with pytest.warns(UserWarning, match=f"{message}.*full_scale is 900"):
        read_harvest(path, full_scale=900)


def test_a_dark_file_is_not_blamed_on_units(save):
    assert read_harvest(save(every(10, [0, 0]))).tolist() == [0, 0]
    assert read_harvest(save(["ghi (W/m2)", "2", "5"])).tolist() == [0.002, 0.005]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"full_scale": 0}, "full_scale is 0"),
        ({"slot_minutes": -1}, "slot_minutes is -1"),
        ({"slot_minutes": 1e-6}, "memory"),
        ({"slot_minutes": 10**6}, "less than one slot"),
        ({"start_day": 99}, "start_day 99 is too late"),
        ({"date_order": "american"}, "date_order is 'american'"),
        ({"max_gap": 5}, "did you mean max_gap_minutes"),
    ],
)
def test_bad_settings(save, options, message):
    with pytest.raises(ValueError, match=message):
        read_harvest(save(every(1440, [500] * 30)), **options)


def test_A_max_is_where_rates_are_clipped(save):
    path = save(every(10, [-5, 500, 2500, 9000]))
    assert read_harvest(path, A_max=3).tolist() == [0, 0.5, 2.5, 3]
    assert read_harvest(path, A_max=None).tolist() == [0, 0.5, 2.5, 9]


@pytest.mark.parametrize("full_scale", [2, 10**6])
def test_without_a_limit_no_rate_is_blamed_on_units(save, full_scale):
    rates = read_harvest(save(every(10, [400, 800])), full_scale=full_scale, A_max=None)
    assert rates.tolist() == [400 / full_scale, 800 / full_scale]
