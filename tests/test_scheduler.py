"""What a gateway may tell a `Scheduler`, and what it refuses."""

from itertools import pairwise

import pytest
import torch

from aoitorch import Scheduler, make_policy
from aoitorch.policies import Greedy

from gateway_script import OTHERS, SIZES, play, scenario, slow, told


def slot_of(scheduler, energy=None, channel=None, lost=False, **harvested):
    """Play one slot of a network with one channel state, and return who sent."""
    scheduler.probe(energy)
    sent = scheduler.sample(channel)
    scheduler.update(delivered=[] if lost else sent, **harvested)
    return sent


def test_some_readings_and_an_unanswered_probe():
    scheduler = Scheduler("greedy", N=3, probes=3, p=[1], B=9, K_max=9, E_p=1)
    assert slot_of(scheduler, {0: 5, 2: 7}, {2: None}, harvested=[1]) == [0]
    assert (scheduler.energy, scheduler.age) == ([3, 1, 7], [1, 2, 2])


def test_harvested_units_pay_the_drain_and_carry_their_fractions():
    scheduler = Scheduler("periodic", N=2, p=[1], B=9, K_max=9, E_s=9, A_max=4, drain=0.25)
    for _ in range(3):
        slot_of(scheduler, harvested={0: 2.5, 1: 0.5})
    assert scheduler.energy == [6, 0]  # of 6.75 and 0.75


class Listener(Greedy):
    saved = ("heard",)
    heard = 0

    def update(self, outcome):
        self.heard += int(outcome.arrival)


@pytest.mark.parametrize(("B", "least", "most"), [(999, 97, 100), (10, 70, 200)])
def test_the_inflow_is_inferred_from_readings_even_at_a_full_battery(B, least, most):
    scheduler = Scheduler(Listener(), N=1, p=[1], B=B, K_max=9, A_max=None, drain=0.5)
    level = 5
    for _ in range(51):  # a net inflow of 2, of which a full battery shows only the 1 that is sent
        level = min(level - len(slot_of(scheduler, {0: level})) + 2, B)
    assert least <= scheduler.policy.heard <= most


@pytest.mark.parametrize(("harvested", "first", "gap"), [({}, 2, 48), ({"harvested": []}, 320, 49)])
def test_a_source_that_is_counted_as_empty_is_not_written_off(harvested, first, gap):
    scheduler = Scheduler("greedy", N=1, p=[1], B=5, K_max=9)
    trials = [slot for slot in range(600) if slot_of(scheduler, lost=True, **harvested)]
    assert trials[0] == first
    assert max(b - a for a, b in pairwise([*trials, 600])) <= gap + 1
    assert scheduler.energy == [0]


def test_downtime_and_packets_that_come_late_or_unasked():
    scheduler = Scheduler("greedy", N=2, probes=2, p=[1], B=9, K_max=[30, 5], drain=0.25)
    slot_of(scheduler, [9, 2], harvested={0: 0.25, 1: 0.25})
    scheduler.skip(12)
    assert (scheduler.slot, scheduler.energy, scheduler.age) == (13, [5, 0], [13, 5])
    scheduler.receive(0, delay=3, asked=True)
    assert (scheduler.energy, scheduler.age) == ([5, 0], [4, 5])
    scheduler.receive(0, delay=8)  # older than what has come already
    scheduler.receive(1)
    assert (scheduler.energy, scheduler.age) == ([4, 0], [4, 1])


def test_a_timer_runs_on_through_downtime():
    scheduler = Scheduler(make_policy("periodic", period=6), N=1, p=[1], B=9, K_max=9)
    scheduler.skip(4)
    assert [slot_of(scheduler, [9]) for _ in range(2)] == [[], [0]]


@pytest.mark.parametrize(
    "algo", ["forecast", "wit_borl", *(slow(x) for x in OTHERS if x != "wit_borl")]
)
def test_every_algorithm_skips_and_changes_its_sources_or_says_why_not(algo, tmp_path):
    policy = make_policy(algo)
    facts = told(policy, scenario())
    scheduler = Scheduler(policy, **SIZES, T=200, **facts)
    play(scheduler, 20)
    scheduler.skip(30)
    play(scheduler, 5)
    energy, age = scheduler.energy, scheduler.age
    budgets = {"budgets": float(facts["budgets"].max())} if "budgets" in facts else {}
    if algo in ("dqn", "optimal", "table", "wits3"):
        with pytest.raises(ValueError, match="cannot"):
            scheduler.add_source(B=4, weight=1)
    else:
        assert scheduler.add_source(B=4, weight=1, **budgets) == 3
        scheduler.remove_source(0)
        energy, age = [*energy[1:], 0], [*age[1:], 1]
    scheduler.save(tmp_path / "state.pt")
    restored = Scheduler.load(tmp_path / "state.pt")
    assert (restored.slot, restored.energy, restored.age) == (55, energy, age)
    assert play(restored, 20) == play(scheduler, 20)


def test_the_sources_that_stay_keep_their_forecasts():
    def rates(scheduler):  # of the harvest, the delivery factor and the channel
        forecaster = scheduler.policy._forecasts.forecaster
        return forecaster.predict(torch.arange(len(forecaster.stay)), 24).view(3, -1, 24)

    scheduler = Scheduler("forecast", N=3, p=[0.8, 0.2], B=4, K_max=5, penalty={"power": [1, 2, 3]})
    play(scheduler, 100)
    before = rates(scheduler)
    scheduler.remove_source(1)
    scheduler.add_source(B=200, K_max=8, penalty={"power": 2})
    assert rates(scheduler)[:, :2].equal(before[:, [0, 2]])
    assert scheduler.system.worst_cost.tolist() == [5, 125, 64]
    assert any(2 in sent for _, sent in play(scheduler, 20))


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("probe", {"energy": {3: 1}}, "source numbers from 0 to 2"),
        ("probe", {"energy": {0: 1, 1: 3300}}, r"energy\[1\] is 3300"),
        ("probe", {"energy": [1, float("nan"), 1]}, r"energy\[1\] is nan.* or None"),
        ("skip", {"slots": -1}, "slots is -1"),
        ("skip", {"slots": 200}, "at most the 190 left"),
        ("receive", {"source": 3}, "source is 3"),
        ("receive", {"source": 0, "delay": 0.5}, "delay is 0.5"),
        ("add_source", {"weight": 1}, "B is missing"),
        ("add_source", {"B": 0, "weight": 1}, "B is 0"),
        ("add_source", {"B": 2, "weight": 1, "budgets": 1}, "budgets has no use"),
        ("add_source", {"B": 2, "weight": 1, "penalty": {"power": 2}}, "like the others"),
        ("remove_source", {"source": -1}, "source is -1"),
    ],
)
def test_a_refused_call_between_slots_changes_nothing(method, arguments, message):
    refused, untouched = (Scheduler("forecast", **SIZES, T=200) for _ in range(2))
    play(refused, 10)
    with pytest.raises(ValueError, match=message):
        getattr(refused, method)(**arguments)
    assert play(refused, 4) == play(untouched, 14)[10:]
    assert (refused.energy, refused.age) == (untouched.energy, untouched.age)


def test_a_refused_call_changes_nothing():
    scheduler = Scheduler("greedy", N=2, p=[0.8, 0.2], B=3, K_max=5)
    steps = [
        ("probe", {"energy": [1, 5]}, r"energy\[1\] is 5, but must be .* to about B = 3"),
        ("probe", {"energy": [1]}, "a list of 2"),
        ("sample", {"channel": {}}, r"slot 1 needs probe\(\) next"),
        ("probe", {"energy": [0, 2]}, None),
        ("save", {"path": "unused"}, r"needs sample\(\) next"),
        ("sample", {"channel": {0: 0}}, r"each probed source, here of \[1\]"),
        ("sample", {"channel": {1: 2}}, r"channel\[1\] is 2"),
        ("sample", {"channel": {1: 0.8}}, r"channel\[1\] is 0.8"),
        ("sample", {"channel": {1: 1}}, None),
        ("update", {"delivered": [0], "harvested": []}, r"among the sources that sent, here \[1\]"),
        ("update", {"delivered": [], "harvested": [True, False]}, "a list of source numbers"),
        ("update", {"delivered": [], "harvested": [1, 1]}, "each at most once"),
        ("update", {"delivered": [1], "harvested": [0]}, None),
    ]
    for method, arguments, message in steps:
        if message is None:
            getattr(scheduler, method)(**arguments)
        else:
            with pytest.raises(ValueError, match=message):
                getattr(scheduler, method)(**arguments)
    assert (scheduler.slot, scheduler.energy, scheduler.age) == (1, [1, 1], [2, 1])


@pytest.mark.parametrize(
    ("algo", "arguments", "message"),
    [
        ("wit_borl", {}, "so it needs T"),
        ("sw_ucrl2", {"T": 9}, "budgets is missing"),
        ("forecast", {"budgets": 3}, "budgets has no use"),
        ("wits3", {"T": 9, "harvest": [[0.5] * 3], "channel": [[[1, 0]] * 3]}, "harvest's shape"),
        ("forecast", {"E_s": 3}, "E_s is 3"),
        ("periodic", {"perod": 5}, "did you mean period"),
        (Greedy(), {"period": 5}, "period: no keyword of Scheduler"),
        (7, {}, "algo is 7"),
    ],
)
def test_mistakes(algo, arguments, message):
    with pytest.raises(ValueError, match=message):
        Scheduler(algo, **SIZES, **arguments)


def test_noisy_and_missing_readings():
    scheduler = Scheduler("periodic", period=5, N=4, p=[1], B=20, K_max=48)
    slot_of(scheduler, [7, 7, 7, 7], harvested=[])
    slot_of(scheduler, [12.5, 20.4, None, -0.2], harvested=[])
    assert scheduler.energy == [12, 20, 7, 0]
    slot_of(scheduler, {0: None, 1: 21, 3: 2.9999999}, harvested=[])
    assert scheduler.energy == [12, 20, 7, 3]
    assert [slot_of(scheduler, harvested=[]) for _ in range(2)] == [[], [0]]  # from age 5


def test_the_wait_is_not_capped(tmp_path):
    scheduler = Scheduler("greedy", N=2, probes=2, p=[1], B=9, K_max=3)
    for _ in range(10):
        slot_of(scheduler, [0, 9], harvested=[])
    scheduler.skip(5)
    scheduler.save(tmp_path / "state.pt")
    scheduler = Scheduler.load(tmp_path / "state.pt")
    assert (scheduler.waited, scheduler.age) == ([16, 6], [3, 3])
    scheduler.receive(0, delay=8)
    scheduler.add_source()
    scheduler.remove_source(1)
    assert scheduler.waited == [9, 1]


def test_a_table_of_penalties_follows_the_greatest_age_cap():
    table = [0, 1, 4, 9, 16]
    scheduler = Scheduler("greedy", N=2, p=[1], B=3, K_max=[4, 2], penalty={"table": table})
    scheduler.remove_source(0)
    assert scheduler.system.worst_cost.tolist() == [4]
    scheduler.add_source(K_max=4, penalty={"table": table})
    assert scheduler.system.worst_cost.tolist() == [4, 16]


@pytest.mark.parametrize("harvested", [{0: -0.25}, {1: 1.5}])
def test_a_drain_does_not_widen_what_may_be_harvested(harvested):
    scheduler = Scheduler("greedy", N=2, p=[1], B=3, K_max=4, drain=[0.5, 2])
    with pytest.raises(ValueError, match=r"harvested.* must be a number from 0 to"):
        slot_of(scheduler, harvested=harvested)
