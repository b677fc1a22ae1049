"""A saved `Scheduler` carries on, whichever version wrote it."""

import json

import pytest
import torch
from pytest import approx

from aoitorch import Scheduler, Training, load_policy, make_policy
from aoitorch.policies import Forecast, Greedy

import plain
from commands import ROOT, run
from gateway_script import OTHERS, OWN, SIZES, play, replay, scenario, slow, told

FIXTURES = ROOT / "tests/fixtures"
# What the release's own code held after 100 slots of `play`, and decided in the next 20.
THEN = json.loads((FIXTURES / "schedulers_format1/then.json").read_text())


@pytest.mark.parametrize("probes", [1, 3])
@pytest.mark.parametrize("algo", ["forecast", OWN, *map(slow, OTHERS)])
def test_it_makes_the_simulators_decisions_across_a_restore(algo, probes, tmp_path):
    world, policy = scenario(probes=probes), make_policy(algo)
    outcomes = plain.history(policy, world, runs=2, seed=5)
    scheduler = Scheduler(algo, **SIZES, probes=probes, T=200, seed=5, run=1, **told(policy, world))
    for start, stop in (0, 75), (75, 139), (139, 200):
        replay(scheduler, outcomes[start:stop], row=1)
        scheduler.save(tmp_path / "state.pt")
        scheduler = Scheduler.load(tmp_path / "state.pt", algo if algo == OWN else None)
    with pytest.raises(ValueError, match="all T = 200 slots are over"):
        scheduler.probe()


def test_your_own_policy_is_not_changed_silently(tmp_path):
    class Forgetful(Greedy):
        def update(self, outcome):
            self.seen = outcome.slot

    Scheduler(make_policy(OWN, patience=5), **SIZES).save(tmp_path / "state.pt")
    with pytest.raises(ValueError, match=r"it holds .*'patience': 5.* algo is .*'patience': 4"):
        Scheduler.load(tmp_path / "state.pt", OWN)
    with pytest.raises(ValueError, match=r"Forgetful cannot be saved: .*`saved = \(\)`"):
        Scheduler(Forgetful(), **SIZES).save(tmp_path / "state.pt")
    Forgetful.saved = ()
    Scheduler(Forgetful(), **SIZES).save(tmp_path / "state.pt")


def test_a_subclass_opens_a_file_that_is_older_than_a_setting_of_its_parent(tmp_path):
    class Mine(Forecast):
        pass

    file = tmp_path / "state.pt"
    Scheduler(Mine(history=64, period=12), **SIZES).save(file)
    content = torch.load(file)
    del content["algo"]["own"]["period"]
    torch.save(content, file)
    assert Scheduler.load(file, Mine(history=64, period=12)).policy.period == 12
    with pytest.raises(ValueError, match=r"it holds .*'history': 64.* algo is .*'history': 99"):
        Scheduler.load(file, Mine(history=99))


@pytest.mark.slow
def test_a_planning_learner_and_a_trained_one_are_restored_too(tmp_path):
    Training("dqn", scenario(), runs=1).run(300, tmp_path / "agents.pt")
    planner = make_policy("wit_borl", confidence_scale=0.01)
    for policy in planner, load_policy(tmp_path / "agents.pt", learn=True):
        outcomes = plain.history(policy, scenario(), runs=1)
        scheduler = Scheduler(policy, **SIZES, T=200)
        replay(scheduler, outcomes[:90])
        scheduler.save(tmp_path / "state.pt")
        replay(Scheduler.load(tmp_path / "state.pt", policy), outcomes[90:])
    with pytest.raises(ValueError, match="pass it as algo"):
        Scheduler.load(tmp_path / "state.pt")


def test_forecast_needs_no_horizon_and_its_state_stays_one_size(tmp_path):
    policy = make_policy("forecast", history=64)
    outcomes = plain.history(policy, scenario(T=400), runs=1)
    scheduler, sizes = Scheduler(policy, **SIZES), []
    for start in (0, 128):  # the simulator's last slots differ, as it knows its horizon
        replay(scheduler, outcomes[start : start + 128])
        scheduler.save(tmp_path / "state.pt")
        sizes.append((tmp_path / "state.pt").stat().st_size)
    assert sizes[0] == sizes[1]


def test_a_state_of_format_1_opens():
    scheduler = Scheduler.load(FIXTURES / "scheduler_format1_wit_borl.pt")
    assert scheduler.slot == 100
    replay(scheduler, plain.history(make_policy("wit_borl"), scenario(), runs=1)[100:130])


@pytest.mark.parametrize(
    "file", sorted(FIXTURES.glob("schedulers_format*/*.pt")), ids=lambda f: f.parent.name + f.name
)
def test_a_stored_state_of_every_algorithm_carries_on(file):
    scheduler, then = Scheduler.load(file), THEN[file.stem]
    assert scheduler.slot == 100
    if file.stem != "forecast" or file.parent.name.endswith("1"):  # it has improved since
        assert (scheduler.energy, scheduler.age) == (then["energy"], then["age"])
    decisions = play(scheduler, 20)
    if file.stem == "forecast":
        assert 1 / scheduler.policy._forecasts.forecaster.cycles.frequency[:2] == approx(
            12, rel=0.03
        )
        assert any(sent for _, sent in decisions)
    else:
        assert decisions == then["next"]


def test_a_name_or_a_file_still_means_the_learner_that_an_older_state_holds(tmp_path):
    small = "{_target_: aoitorch.policies.DQN, hidden: [4], batch: 8, replay: 32}"
    (tmp_path / "small.yaml").write_text(small)
    for name, algo in ("dqn", tmp_path / "small.yaml"), ("q_wits3", "q_wits3"):
        scheduler = Scheduler.load(FIXTURES / f"schedulers_format1/{name}.pt", algo)
        assert play(scheduler, 20) == THEN[name]["next"]
    with pytest.raises(ValueError, match="cells is 200, but must be None, as when it was saved"):
        Scheduler.load(FIXTURES / "schedulers_format1/q_wits3.pt", make_policy("q_wits3"))


@pytest.mark.parametrize(
    "file", ["scheduler_format1_forecast.pt", "schedulers_format1/forecast.pt"]
)
def test_forecast_keeps_its_history_from_format_1(file):
    old = torch.load(FIXTURES / file)["state"]["policy"]
    arrivals, states = (old[key]["_past"] for key in ("_harvest", "_channel"))
    slots = torch.arange(100 - len(arrivals), 96)  # the last four wait for their step to end
    kept = slots % len(arrivals)
    history = Scheduler.load(FIXTURES / file).policy._forecasts.forecaster.history
    count, exposure = (x.T.chunk(3, dim=1) for x in history.latest(len(slots)))
    assert count[0].equal(arrivals[kept].float())
    assert count[2].equal((states[kept] == 0).float())
    assert exposure[2].equal((states[kept] >= 0).float())


@pytest.mark.filterwarnings("ignore:the penalty is 0")
@pytest.mark.parametrize(
    ("penalty", "at_the_cap"),
    [
        ({"deadline": 20}, [0, 0, 0]),
        ({"deadline": 7, "scale": [2, 3, 4]}, [2, 0, 4]),
        ({"deadline": [20, 6, 3]}, [0, 1, 1]),
        ([{"deadline": 9, "scale": 5}, None, {"deadline": 8}], [0, 6, 1]),
    ],
)
def test_a_stored_deadline_past_the_cap_opens_and_never_falls_due(penalty, at_the_cap, tmp_path):
    file, caps = tmp_path / "state.pt", [8, 6, 8]
    scheduler = Scheduler("greedy", N=3, p=[1], B=5, K_max=caps, age_from=0)
    scheduler.skip(4)
    scheduler.save(file)
    content = torch.load(file)
    content["arguments"]["penalty"] = penalty
    del content["state"]["_backoff"]["_links"]
    torch.save(content | {"format": 4}, file)
    Scheduler.load(file).save(file)
    scheduler = Scheduler.load(file)
    assert scheduler.slot == 4
    assert scheduler.system.penalty.expand(3, -1)[range(3), caps].tolist() == at_the_cap


def test_a_damaged_or_foreign_state_is_refused(tmp_path):
    file = tmp_path / "state.pt"
    Scheduler("random", **SIZES).save(file)
    whole, content = file.read_bytes(), torch.load(file)
    with pytest.raises(ValueError, match=r"it holds .*Random"):
        Scheduler.load(file, "greedy")
    file.write_bytes(whole[:-30])
    with pytest.raises(ValueError, match="truncated"):
        Scheduler.load(file)
    torch.save(content | {"format": 99}, file)
    with pytest.raises(ValueError, match="has format 99"):
        Scheduler.load(file)
    with pytest.raises(ValueError, match="not a scheduler"):
        Scheduler.load(ROOT / "tests/fixtures/checkpoint_format1_dqn.pt")


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.slow
def test_the_gateway_example_carries_on():
    days = [run(144, program=[ROOT / "examples/gateway.py"]).stdout for _ in range(2)]
    assert [day.partition(":")[0] for day in days] == ["day 1", "day 2"]


def test_a_stored_rest_and_wait_carry_on():
    """Node 0 last failed to answer in slot 36 of 50, and then began a rest of 32 probes."""
    scheduler = Scheduler.load(FIXTURES / "scheduler_format3_resting.pt")
    assert (scheduler.waited[0], scheduler.age[0]) == (51, 8)
    while scheduler.probe([9, 9, 9]) != [0]:
        scheduler.update(delivered=scheduler.sample(), harvested=[])
    assert scheduler.slot == 36 + 32


def test_a_stored_failed_link_carries_on():
    """Node 0 has lost every packet for 400 slots, and rests for 32 probes at a time."""
    scheduler, probes = Scheduler.load(FIXTURES / "scheduler_format5_failed_link.pt"), []
    for _ in range(66):
        probes += scheduler.probe([9, 9, 9])
        scheduler.update(delivered=set(scheduler.sample()) - {0}, harvested=[])
    assert probes.count(0) == 2
