import math
from dataclasses import replace

import pytest
import torch
from pytest import approx

from aoitorch import Policy, choose, evaluate, make_scenario
from aoitorch.policies import Observer

from commands import ROOT


class Watching(Policy):
    def reset(self, context):
        super().reset(context)
        self.observer, self.seen, self.outcomes = Observer(context), [], []
        self.context = context

    def observe(self, state):
        self.seen.append(self.observer(state))

    def probe(self, energy, age):
        return choose(self.system, energy, age)

    def sample(self, energy, age, channel):
        return self.can_send(energy, channel)

    def update(self, outcome):
        self.observer.update(outcome)
        self.outcomes.append(outcome)


def watch(env="paper", **keys):
    evaluate(policy := Watching(), make_scenario(env, **{"T": 120} | keys), runs=2)
    columns = torch.stack(policy.seen).unbind(-1)  # each [slots, runs, N]
    return policy, dict(zip(policy.observer.names, columns, strict=True))


def squash(x):
    return x / (1 + abs(x))


def test_the_features_are_those_of_a_plain_loop():
    p = [0.2, 0.8]
    policy, seen = watch(N=2, p=p, weights=[1, 3], E_s=2, K_max=4, delivery=0.5)
    past = [{k: v[1, 1].item() for k, v in vars(x).items() if k != "slot"} for x in policy.outcomes]
    now, past = past[-1], past[:-1]

    def average(memory, value, count, prior):
        weighed = [((1 - 1 / memory) ** n, x) for n, x in enumerate(reversed(past))]
        total = sum(w * value(x) for w, x in weighed)
        return (total + prior / 2) / (sum(w * count(x) for w, x in weighed) + 1 / 2)

    wait = next(n for n, x in enumerate(reversed(past), 1) if x["delivered"])
    expected = {
        "energy": now["energy"] / 7,
        "log_energy": math.log1p(now["energy"]) / math.log(8),
        "age": now["age"] / 4,
        "log_age": math.log1p(now["age"]) / math.log(5),
        "wait": squash(wait / 4),
        "weight": squash(1.5),
        "probes": 0.5,
    }
    for n in (5, 50, 1000):
        arrival = average(n, lambda x: x["arrival"] / 2, lambda x: 1, 0)
        channel = average(n, lambda x: p[x["channel"]] * x["probed"], lambda x: x["probed"], 0.5)
        acks = average(n, lambda x: x["delivered"], lambda x: p[x["channel"]] * x["sent"], 1)
        expected |= {f"arrival_{n}": squash(arrival), f"channel_{n}": channel}
        expected[f"acks_{n}"] = squash(acks)
    for cycles in (1, 2, 7, 14):
        angle = 2 * math.pi * cycles * 119 / 1008
        expected |= {f"sin_{cycles}": math.sin(angle), f"cos_{cycles}": math.cos(angle)}
    assert {name: x[-1, 1, 1].item() for name, x in seen.items()} == approx(expected, abs=1e-5)


def test_without_acknowledgements_it_sees_no_loss_and_expects_an_age():
    keys = {"acks": False, "p": [0.5], "channel": {"q": "uniform"}, "harvest": {"rate": 1}}
    (_, heard), (_, lost) = (watch(**keys, delivery=share) for share in (1, 0))
    assert all(heard[name].equal(lost[name]) for name in heard)
    assert heard["wait"][-1].tolist() == [approx([squash(2 / 10)])] * 2  # 1 / p slots


@pytest.mark.parametrize("env", ["node", "office"])
def test_real_energies_stay_within_bounds(env):
    _, seen = watch(env)
    assert all(x.abs().max() <= 1 for x in seen.values())
    assert seen["arrival_5"].min() < 0 < seen["arrival_5"].max()


def test_a_sources_variables_come_last():
    policy, seen = watch(source=ROOT / "examples/on_demand.yaml")
    assert policy.observer.names[-1] == "asked"
    assert seen["asked"].equal(torch.stack([x.asked for x in policy.outcomes]).float())


def test_a_later_start_and_downtime_move_the_clock():
    policy, seen = watch()
    state = policy.outcomes[0]
    late = Observer(policy.context, torch.tensor([30, 110]))
    late.skip(20)
    place = late.names.index("sin_7")
    assert late(state)[:, 0, place].tolist() == seen["sin_7"][[50, 10], 0, 0].tolist()
    hourly = Observer(replace(policy.context, site=replace(policy.context.site, slot_minutes=60)))
    hourly.skip(6)
    assert hourly(state)[0, 0, place] == approx(1)
