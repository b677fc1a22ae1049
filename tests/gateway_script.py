"""A small network, and ways to drive a `Scheduler` through it."""

import pytest

from aoitorch import make_scenario

from commands import ROOT, UNTRAINED

SIZES = {"N": 3, "p": [0.8, 0.2], "B": [2, 3, 4], "K_max": 5, "weights": [1, 2, 1]}
OWN = ROOT / "examples/threshold_policy.yaml"
OTHERS = [algo for algo in UNTRAINED if algo != "forecast"]


def slow(algo):
    return pytest.param(algo, marks=pytest.mark.slow)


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


def play(scheduler, slots):
    """Drive it by a fixed script, in which the sun shines for half of every 12 slots."""
    decisions = []
    for slot in range(scheduler.slot, scheduler.slot + slots):
        probed = scheduler.probe()
        sent = scheduler.sample({source: (slot // 2 + source) % 3 % 2 for source in probed})
        harvested = [i for i in range(scheduler.system.N) if slot % 12 < 6 and (slot + i) % 3]
        scheduler.update(delivered=sent if slot % 5 else [], harvested=harvested)
        decisions.append([probed, sent])
    return decisions
