import gc
import math
import types

import pytest
import torch
from pytest import approx

from aoitorch import Policy, Scenario, evaluate, make_policy, make_scenario
from aoitorch.model.rates import Rates
from aoitorch.policies import Greedy
from aoitorch.simulation import paths, rollout, simulator
from aoitorch.support import memory
from aoitorch.support.streams import GOLDEN, Stream, mix

import plain


class Scripted(Policy):
    def __init__(self, probe, sample):
        self.probes, self.samples = probe, sample

    def probe(self, energy, age):
        return self.probes(energy)

    def sample(self, energy, age, channel):
        return self.samples(energy)


def nobody(energy):
    return energy < 0


def test_the_hash_is_splitmix64():
    first = mix(torch.tensor([1, 2]) * GOLDEN).tolist()  # its published outputs for seed 0
    assert [value % 2**64 for value in first] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_streams_are_uniform_and_unrelated():
    stream, slots = Stream(0, "a", torch.arange(2)), torch.arange(20_000)
    others = Stream(1, "a", torch.arange(2)), stream.split("b")
    draws = torch.cat([each.uniform(slots, 2).flatten(1) for each in (stream, *others)], dim=1)
    assert draws.mean(0).tolist() == approx([0.5] * 12, abs=0.01)
    lagged = torch.cat((draws[1:], draws[:-1]), dim=1)
    assert (torch.corrcoef(lagged.T) - torch.eye(24)).abs().max() < 0.03


def test_a_path_worked_out_by_hand():
    harvest = [[1, 1], [1, 0], [1, 0], [0, 0], [0, 0], [0, 0]]
    scenario = Scenario(harvest, torch.ones(6, 2, 1), [1], 2, [9, 3], E_s=2, weights=[3, 1])
    result = evaluate("greedy", scenario, runs=1)
    first, second = [1, 2, 0, 1, 2, 3], [1, 2, 3, 3, 3, 3]
    expected = (0.75 * torch.tensor(first) + 0.25 * torch.tensor(second)).cumsum(0)
    assert result.curve.mean.tolist() == expected.tolist()
    assert result.source_aoi.tolist() == [9 / 6, 15 / 6]
    assert result.history["battery"].tolist() == [1, 1.5, 1, 1, 1, 1]
    assert result.history["delivery_rate"][-1] == 1
    assert result.stderr is None


def test_wasted_energy_is_what_a_full_battery_turns_away():
    result = evaluate(Scripted(nobody, nobody), make_scenario("paper", T=10, harvest={"rate": 1}))
    assert result.history["wasted_energy"].tolist() == [0] * 7 + [1, 2, 3]


def test_sample_paths_follow_the_rates():
    scenario = make_scenario("paper", T=4, p=[0.1, 0.9, 0.5], channel={"q": [0.2, 0.3, 0.5]})
    slots = [slot for slot, _ in plain.history(Greedy(), scenario, runs=40_000)]
    assert [slot.arrival.double().mean() for slot in slots] == approx(
        [0.3, 0.1, 0.3, 0.5], abs=0.01
    )
    slot = slots[1]
    assert (slot.channel.flatten().bincount() / 40_000).tolist() == approx(
        [0.2, 0.3, 0.5], abs=0.01
    )
    rates = [slot.delivered[slot.sent & (slot.channel == j)].double().mean() for j in range(3)]
    assert rates == approx([0.1, 0.9, 0.5], abs=0.02)


def test_algorithms_meet_the_same_sample_paths(monkeypatch):
    scenario = make_scenario("paper", N=3, T=100)
    one = plain.history(make_policy("greedy"), scenario)
    monkeypatch.setattr(paths, "BLOCK", 50)
    for (a, _), (b, _) in zip(one, plain.history(make_policy("random"), scenario), strict=True):
        assert torch.equal(a.arrival, b.arrival)
        assert torch.equal(a.channel[a.probed & b.probed], b.channel[a.probed & b.probed])
        assert torch.equal(a.delivered[a.sent & b.sent], b.delivered[a.sent & b.sent])


@pytest.mark.parametrize("algo", ["greedy", "random"])
@pytest.mark.parametrize(
    ("N", "B", "K_max", "rate"),
    [
        (3, [5, 17, 128], 5, 1),
        (1, 3, 27, 0),
        (3, 3, [43, 9, 43], 0.01),
        (127, 3, 1, 0.5),
        (300, 3, 110, 0.5),
    ],
)
def test_totals_and_history_are_those_of_the_slots(algo, N, B, K_max, rate):
    sizes = {"N": N, "T": 60, "B": B, "K_max": K_max, "p": [0.2, 0.9, 0.5]}
    scenario = make_scenario("paper", **sizes, harvest={"rate": rate}, channel={"q": [1 / 3] * 3})
    slots = [slot for slot, _ in plain.history(make_policy(algo), scenario, runs=5)]
    assert slots[0].age.dtype == torch.int64
    result = evaluate(algo, scenario, runs=5)
    costs = sum(slot.cost for slot in slots).double().mean(1)
    assert result.cumulative_aoi.tolist() == approx(costs.tolist(), rel=1e-12)
    levels = [slot.next_energy.double().mean().item() for slot in slots]
    assert result.history["battery"].tolist() == approx(levels, rel=1e-12)


def test_a_policy_may_spoil_its_arguments_and_skip_the_bases_reset():
    class Careless(Greedy):
        def reset(self, context):
            pass

        def probe(self, energy, age):
            return super().probe(energy, age) | (energy.zero_() > 0)

    scenario = make_scenario("paper", N=3, T=50)
    assert evaluate(Careless(), scenario).mean == evaluate("greedy", scenario).mean


def test_a_subclass_gets_ordinary_tensors():
    class Mine(Greedy):
        def update(self, outcome):
            self.forms = {(x.dtype, x.is_contiguous()) for x in (outcome.age, outcome.channel)}

    evaluate(policy := Mine(), make_scenario("paper", N=3, T=5))
    assert policy.forms == {(torch.int64, True)}


@pytest.mark.parametrize(
    ("probe", "sample", "N", "message"),
    [
        (lambda energy: energy >= 0, nobody, 3, "slot 1: the policy probed 3 sources"),
        (nobody, lambda energy: energy > 0, 3, "which was not probed"),
        (nobody, lambda energy: energy == 0, 1, "source 0, which has too little energy"),
        (nobody, lambda energy: energy.add_(5) > 0, 1, "too little energy"),
        (lambda energy: energy, nobody, 3, r"probe must return a bool tensor .*int64"),
        (nobody, lambda energy: energy[0] < 0, 3, r"\[10, 3\], not torch.bool of shape \[3\]"),
        (nobody, lambda energy: None, 3, "not NoneType"),
    ],
)
def test_illegal_actions_are_refused(probe, sample, N, message):
    with pytest.raises(ValueError, match=message):
        evaluate(Scripted(probe, sample), make_scenario("paper", N=N, T=50))


def test_a_learner_cannot_reach_the_rates():
    class Keeper(Greedy):
        def reset(self, context):
            super().reset(context)
            self.context = context

        def update(self, outcome):
            self.outcome = outcome

    policy = Keeper()
    evaluate(policy, make_scenario("paper", N=3, T=5))
    assert policy.context.budgets is None
    seen, frontier = set(), [policy]
    while frontier:
        thing = frontier.pop()
        assert not isinstance(thing, Scenario | Rates | simulator.Simulator | paths.SamplePaths)
        if id(thing) not in seen and not isinstance(thing, type | types.ModuleType):
            seen.add(id(thing))
            frontier += gc.get_referents(thing)


def test_a_users_policy_may_use_autograd():
    class Fitted(Scripted):
        weight = torch.ones((), requires_grad=True)

        def update(self, outcome):
            (self.weight * outcome.age).sum().backward()

    evaluate(Fitted(nobody, nobody), make_scenario("paper", T=3), runs=1)
    assert Fitted.weight.grad == 1 + 2 + 3


def test_runs_that_fit_only_in_parts(monkeypatch):
    scenario = make_scenario("paper", N=2, T=60)
    whole = evaluate("wit_borl", scenario)
    monkeypatch.setattr(memory, "available", lambda device=None: 3 * 10**5)
    assert 1 < rollout.runs_at_once(make_policy("wit_borl"), scenario, 10, "cpu") < 10
    parts = evaluate("wit_borl", scenario)
    assert torch.equal(parts.cumulative_aoi, whole.cumulative_aoi)
    torch.testing.assert_close(parts.history, whole.history)
    assert parts.curve.stderr[-1].item() == approx(
        whole.cumulative_aoi.std().item() / math.sqrt(10)
    )


class Meddler(Greedy):
    """It plays like `greedy`, after changing all that it is shown."""

    told = "rates"

    def check(self, system):
        system.p.fill_(1)

    def check_rates(self, scenario, device):
        scenario.system.B.fill_(1)

    def reset(self, context):
        super().reset(context)
        scenario = context.scenario
        before = scenario.fingerprint
        scenario.system.p.div_(scenario.system.p.max())
        scenario.channel_stay = 0.9
        scenario.mean_rates[0].zero_()
        assert scenario.fingerprint != before  # or its optimum would be cached as the original's


def test_a_policy_that_is_told_the_rates_cannot_change_them():
    scenario, untouched = (make_scenario("paper", T=100) for _ in range(2))
    meddled = evaluate(Meddler(), scenario).cumulative_aoi
    assert meddled.equal(evaluate("greedy", untouched).cumulative_aoi)
    assert scenario.fingerprint == untouched.fingerprint
    assert scenario.mean_rates[0].item() == pytest.approx(0.3)
