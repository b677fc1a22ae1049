"""The age cap where the user sets none, and the keys that must not contradict each other."""

from pathlib import Path

import pytest

from aoitorch import Scenario, Scheduler, evaluate, make_scenario

from commands import QUICK, call, read_csv, summaries

pytestmark = pytest.mark.usefixtures("empty_folder")
CAPACITOR = {"volts_full": 5, "volts_cutoff": 3}  # 8 J a farad


@pytest.mark.parametrize(
    ("keys", "cap"),
    [
        ({"N": 3}, 10),
        ({"N": 20}, 60),
        ({"N": 9, "probes": 2}, 14),
        ({"N": 20, "K_max": 10}, 10),
        ({"env": "stationary", "N": 20}, 100),
        ({"env": "stationary", "N": 40}, 120),
        ({"penalty": {"deadline": 25}}, 25),
        ({"N": 2, "penalty": {"deadline": [3, 12.5]}}, 13),
        ({"N": 2, "penalty": [None, {"deadline": 30}]}, 30),
        ({"N": 3, "penalty": {"table": list(range(11))}}, 10),
        ({"N": 40_000}, 50),  # 3 N is past the limits, and no age can pass T
    ],
)
def test_the_cap_is_the_greatest_that_is_called_for(keys, cap):
    assert make_scenario(T=50, **keys).system.K_max.unique().tolist() == [cap]


@pytest.mark.parametrize(("line", "cap"), [("", 120), ("K_max: 100", 100)])
def test_only_a_cap_in_the_users_own_file_is_kept(line, cap):
    Path("mine.yaml").write_text(f"defaults: [stationary]\nN: 40\n{line}")
    assert (
        call("evaluate", "env=mine.yaml", "algo=greedy", "reference=none", *QUICK).returncode == 0
    )
    assert summaries()[0]["config"]["env"]["K_max"] == cap
    assert make_scenario("mine.yaml").system.grid[1] == cap


def test_under_the_default_cap_the_cost_is_the_true_age():
    result = evaluate("greedy", make_scenario(N=20, T=500), runs=2)
    assert result.average_aoi.mean().item() == pytest.approx(result.freshness.mean, rel=0.01)


def test_a_sweep_over_sources_is_one_trend():
    call(
        "evaluate",
        "-m",
        "algo=greedy",
        "env.N=2,4,6",
        "reference=none",
        "hydra.sweep.dir=s",
        *QUICK,
    )
    assert [row["scenario"] for row in read_csv("s/comparison.csv")] == [
        f"paper env.N={N}" for N in (2, 4, 6)
    ]


def test_a_deadline_past_the_users_cap_is_refused():
    message = "K_max is 4, but must be at least 6, or no age would reach the penalty's deadline"
    with pytest.raises(ValueError, match=message):
        make_scenario(N=2, K_max=[9, 4], penalty={"deadline": 6})
    with pytest.raises(ValueError, match=message):
        Scheduler("greedy", N=1, p=[1], B=1, K_max=4, penalty={"deadline": 6})
    assert message in call("export", "env.K_max=4", "env.penalty.deadline=6", "env.T=9").stderr
    assert make_scenario(K_max=5, age_from=1, penalty={"deadline": 6}).system.worst_cost == 1


def test_a_table_does_not_hold_the_cap_down_in_silence():
    with pytest.raises(ValueError, match="set K_max=60 with a table of 61 costs"):
        make_scenario(N=20, penalty={"table": list(range(11))})


def test_the_limit_on_sources_times_ages():
    with pytest.raises(ValueError, match="K_max is 100000, but must be at most 21,474 for 100,000"):
        Scenario([[0.5] * 10**5], [[[1]] * 10**5], [1], B=1, K_max=10**5)


def test_a_store_has_one_size():
    farads = {"capacitor": CAPACITOR, "store_farads": 0.5}
    assert make_scenario("node", T=9, hardware=farads).system.B == 40
    with pytest.raises(ValueError, match="store_joules and store_farads are both set"):
        make_scenario("node", T=9, hardware=farads | {"store_joules": 6})
    Path("mine.yaml").write_text(f"defaults: [node]\nT: 9\nhardware: {farads}")
    assert make_scenario("mine.yaml", hardware={"store_joules": 2}).system.B == 20
    keys = "env=mine.yaml", "env.hardware.store_joules=2", "env.hardware.store_farads=1"
    assert "both set" in call("evaluate", *keys, *QUICK).stderr
