import pytest
import torch

from aoitorch import Scheduler, Training, load_policy, make_policy, make_scenario
from aoitorch.catalog import presets
from aoitorch.policies import Greedy

import plain
from commands import ROOT, run

SIZES = {"N": 3, "p": [0.8, 0.2], "B": [2, 3, 4], "K_max": 5, "weights": [1, 2, 1]}
OWN = ROOT / "examples/threshold_policy.yaml"


def scenario(**changes):
    harvest = {"mean": 0.4, "amplitude": 0.4, "period": 12}
    return make_scenario("paper", **(SIZES | {"T": 200, "harvest": harvest} | changes))


def told(policy, world):
    facts = {"budgets": {"budgets": world.budgets}, "nothing": {}}
    return facts.get(policy.told, {"harvest": world.harvest, "channel": world.channel})


def replay(scheduler, outcomes, row=0):
    """Feed the scheduler what the simulator showed, and expect the same decisions."""
    for outcome, _ in outcomes:
        probed, sent, delivered, arrival = (
            getattr(outcome, name)[row].nonzero()[:, 0].tolist()
            for name in ("probed", "sent", "delivered", "arrival")
        )
        assert scheduler.probe() == probed
        assert scheduler.sample({i: int(outcome.channel[row, i]) for i in probed}) == sent
        scheduler.update(delivered=delivered, harvested=arrival)
        assert scheduler.energy == outcome.next_energy[row].tolist()
        assert scheduler.age == outcome.next_age[row].tolist()


@pytest.mark.parametrize("probes", [1, 3])
@pytest.mark.parametrize("algo", [*presets.names("algo"), OWN])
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
    with pytest.warns(UserWarning, match="what Forgetful has learned is not saved"):
        Scheduler(Forgetful(), **SIZES).save(tmp_path / "state.pt")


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
    outcomes = plain.history(policy, scenario(T=900), runs=1)
    scheduler, sizes = Scheduler(policy, **SIZES), []
    for start in (0, 400):  # the simulator's last slots differ, as it knows its horizon
        replay(scheduler, outcomes[start : start + 400])
        scheduler.save(tmp_path / "state.pt")
        sizes.append((tmp_path / "state.pt").stat().st_size)
    assert sizes[0] == sizes[1]


def test_a_state_of_format_1_opens():
    scheduler = Scheduler.load(ROOT / "tests/fixtures/scheduler_format1_wit_borl.pt")
    assert scheduler.slot == 100
    replay(scheduler, plain.history(make_policy("wit_borl"), scenario(), runs=1)[100:130])
    scheduler = Scheduler.load(ROOT / "tests/fixtures/scheduler_format1_forecast.pt")
    assert scheduler.slot == 100
    assert len(scheduler.probe()) == 1


def test_a_refused_call_changes_nothing():
    scheduler = Scheduler("greedy", N=2, p=[0.8, 0.2], B=3, K_max=5)
    steps = [
        ("probe", {"energy": [1, 4]}, r"energy\[1\] is 4.0, but must be a whole number from 0 to"),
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
        (7, {}, "algo is 7"),
    ],
)
def test_mistakes(algo, arguments, message):
    with pytest.raises(ValueError, match=message):
        Scheduler(algo, **SIZES, **arguments)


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
def test_the_gateway_example_carries_on():
    days = [run(144, program=[ROOT / "examples/gateway.py"]).stdout for _ in range(2)]
    assert [day.partition(":")[0] for day in days] == ["day 1", "day 2"]
