"""Files as the `env.harvest` and `env.channel` of a scenario."""

import hashlib
import subprocess
import sys

import pytest
import torch

from aoitorch import make_scenario
from aoitorch.model.rates import Reading
from aoitorch.traces import read_harvest, request

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SITE = ["time,east,west", "2024-06-21 10:00,200,800", "2024-06-21 10:20,400,600"]
LINKS = ["time,a,b", "2024-06-21 10:00,1,0", "2024-06-21 10:20,0,0"]


def solar(path, N=1, T=4, **keys):
    return make_scenario("solar", N=N, T=T, harvest={"file": str(path), **keys})


def test_the_solar_scenario():
    scenario, year = make_scenario("solar", N=3), read_harvest("greensboro")
    assert torch.equal(scenario.harvest, year[:5040, None] * torch.tensor([1, 0.75, 0.5]))
    later = make_scenario("solar", harvest={"start_day": 180})
    assert torch.equal(later.harvest[:, 0], year[180 * 144 :][:5040])


def test_sources_that_share_a_trace_are_scaled(save):
    path = save(SITE)
    scenario = solar(path, N=2, column="east")
    assert scenario.harvest.tolist() == [[0.2, 0.1]] * 2 + [[0.4, 0.2]] * 2
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    span, mean = pytest.approx(40 / 1440), pytest.approx(0.225)
    when = 20, True, span, (0, span)
    assert scenario.readings == (Reading(str(path), digest, "east", *when, mean, 0),)


def test_a_reading_says_what_was_assumed_and_lost(save):
    path = save(["ghi", "9000", "500", "1500", "2000", "9000"])
    (reading,) = solar(path, T=3, start_day=1 / 144).readings
    assert not reading.has_times
    assert reading.used_days == pytest.approx((1 / 144, 4 / 144))
    assert reading.clipped == (500 + 1000) / 4000


def test_a_scenario_clips_at_its_A_max(save):
    harvest = {"file": str(save(SITE)), "column": "west", "full_scale": 100, "scale": 1}
    for A_max, rates, lost in ((7, [7, 7, 6, 6], 1 / 14), (None, [8, 8, 6, 6], 0)):
        scenario = make_scenario("solar", T=4, A_max=A_max, harvest=harvest)
        assert scenario.harvest[:, 0].tolist() == rates
        assert scenario.readings[0].clipped == pytest.approx(lost)


def test_sources_with_traces_of_their_own_are_scaled_only_by_numbers(save):
    path, columns = save(SITE), ["west", "east"]
    assert solar(path, N=2, column=columns).harvest[0].tolist() == [0.8, 0.2]
    assert solar(path, N=2, column=columns, scale=[1, 0.5]).harvest[0].tolist() == [0.8, 0.1]
    assert solar(path, N=2, column=columns, full_scale=[800, 500]).harvest[0].tolist() == [1, 0.4]


def test_files_of_different_lengths_repeat_each_on_its_own(save):
    files = [str(save(["ghi", "100", "200"], "a.csv")), str(save(["ghi", "300", "400", "500"]))]
    with pytest.warns(
        UserWarning, match="covers [23]0 minutes, and is repeated to fill 50 minutes"
    ):
        scenario = make_scenario("solar", N=2, T=5, harvest={"file": files, "repeat": True})
    assert scenario.harvest.T.tolist() == [[0.1, 0.2, 0.1, 0.2, 0.1], [0.3, 0.4, 0.5, 0.3, 0.4]]
    assert [reading.mean_rate for reading in scenario.readings] == pytest.approx([0.14, 0.38])


def test_a_short_trace_offers_both_ways_out(save):
    path = save(SITE)
    with pytest.raises(ValueError, match=r"line 3: .*env\.T=4, or env\.harvest\.repeat=true"):
        solar(path, T=5, column="east")
    with pytest.warns(UserWarning, match="is repeated"):
        late = solar(path, T=5, column="east", repeat=True, start_day=30 / 1440)
    assert late.harvest[:, 0].tolist() == [0.4, 0.2, 0.2, 0.4, 0.4]


def test_a_gap_beyond_the_horizon_does_not_matter(save):
    path = save([*SITE, "2024-06-21 10:40,1,1", "2024-07-21 10:00,1,1"])
    assert solar(path, column="west").harvest[:, 0].tolist() == [0.8, 0.8, 0.6, 0.6]


def test_many_sources_and_slots_need_no_dense_table(save):
    with pytest.warns(UserWarning, match="is repeated"):
        scenario = solar(save(SITE), N=10**5, T=10**8, column="east", repeat=True)
    assert scenario.rates(10**8 - 1, 10**8)[0][0, [0, -1]].tolist() == [0.4, 0.2]


@pytest.mark.parametrize("env", ["paper", "drift", "switch", "solar"])
def test_a_wide_log_gives_each_source_a_column_in_any_scenario(save, env):
    scenario = make_scenario(env, N=2, T=4, channel={"file": str(save(LINKS))})
    assert scenario.channel.tolist() == [[[0.5, 0.5], [0, 1]]] * 4
    assert [(each.column, each.mean_rate) for each in scenario.readings[-2:]] == [
        ("a", pytest.approx(0.5)),
        ("b", pytest.approx(0.2)),
    ]


def test_no_tensor_is_made_on_the_default_device(save):
    harvest = {"file": str(save(SITE)), "column": "east"}
    channel = {"file": str(save(LINKS, "links.csv")), "column": "a", "edges": 0.5, "counter": False}
    with torch.device("meta"):
        rates = make_scenario(T=4, harvest=harvest, channel=channel).rates(0, 1)
    assert [each.tolist() for each in rates] == [[[0.2]], [[[0.5, 0.5]]]]


@pytest.mark.parametrize(
    ("key", "value"),
    [("file", None), ("column", ["east"]), ("scale", 2), ("repeat", "yes"), ("start_day", -1)],
)
def test_a_bad_setting_is_named(save, key, value):
    with pytest.raises(ValueError, match=rf"^env\.harvest\.{key}\b"):
        solar(save(SITE), N=2, **{key: value})


def test_without_the_extra_the_error_says_how_to_install_it(save, monkeypatch):
    monkeypatch.setattr(request, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r'pip install "\.\[traces\]"'):
        read_harvest(save(SITE))


@pytest.mark.slow
def test_libraries_are_loaded_only_when_needed(save):
    script = (
        "import sys, aoitorch.traces; print('pandas' in sys.modules);"
        "aoitorch.traces.read_harvest(sys.argv[1], 'east'); print('pvlib' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, save(SITE)], capture_output=True, text=True
    )
    assert done.stdout.split() == ["False", "False"], done.stderr
