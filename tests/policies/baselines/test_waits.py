"""Rules that go by age leave no source unserved at the age cap."""

import pytest
import torch
from pytest import approx

from aoitorch import Policy, Scheduler, System, choose, evaluate, make_policy, make_scenario
from aoitorch.policies import Greedy
from aoitorch.studies.benchmark.scenarios import SUITES

import plain

CROWDED = {"env": "drift", "N": 20, "T": 600}


class OldestFirst(Policy):
    """A loop in plain Python, with its own count of each source's wait."""

    def reset(self, context):
        self.waits = [[1] * self.system.N for _ in range(context.runs)]

    def probe(self, energy, age):
        probed = torch.zeros_like(age, dtype=torch.bool)
        for run, (waits, levels) in enumerate(zip(self.waits, energy.tolist(), strict=True)):
            if able := [i for i, level in enumerate(levels) if level]:
                probed[run, max(able, key=waits.__getitem__)] = True
        return probed

    def sample(self, energy, age, channel):
        return self.can_send(energy, channel)

    def update(self, outcome):
        for waits, delivered in zip(self.waits, outcome.delivered.tolist(), strict=True):
            waits[:] = [1 if done else n + 1 for n, done in zip(waits, delivered, strict=True)]


class Choosing(Greedy):
    def reset(self, context):
        self.wait = context.wait

    def probe(self, energy, age):
        return choose(self.system, energy, age, wait=self.wait)


@pytest.mark.parametrize("K_max", [10, [3, 40] * 10])
def test_greedy_is_oldest_first(K_max):
    scenario = make_scenario(**CROWDED, K_max=K_max)
    expected = evaluate(OldestFirst(), scenario).freshness.spells
    for policy in "greedy", Choosing():
        assert torch.equal(evaluate(policy, scenario).freshness.spells, expected)


@pytest.mark.parametrize(
    "algo", ["greedy", "periodic", "energy_neutral", "max_weight", "age_index"]
)
def test_every_source_is_served(algo):
    assert evaluate(algo, make_scenario(**CROWDED)).freshness.longest < CROWDED["T"] / 2
    gateway, served = Scheduler(algo, N=20, p=[1], B=4, K_max=3), set()
    for _ in range(40):
        gateway.probe([4] * 20)
        served.update(sent := gateway.sample())
        gateway.update(delivered=sent, harvested=range(20))
    assert len(served) == 20


def test_choose_checks_the_wait():
    ones = torch.ones(1, 2, dtype=torch.long)
    with pytest.raises(ValueError, match="wait is"):
        choose(System.of(2, None, [1], 2, 2), ones, ones, wait=[1, 2])


def test_age_index_ranks_by_kadotas_formula():
    scenario = make_scenario(N=3, T=150, K_max=4, weights=[1, 3, 2], delivery=[0.3, 0.6, 1])
    sent, arrived, wait = torch.zeros(3, 2, 3, dtype=torch.float64)
    for slot, _ in plain.history(make_policy("age_index", memory_slots=40), scenario, runs=2):
        h, s = wait + 1, (arrived + 0.5) / (sent + 1)
        index = scenario.system.weights * s * h * (h + (2 - s) / s) / 2 * (slot.energy > 0)
        assert (index * slot.probed).sum(1).tolist() == approx(index.amax(1).tolist())
        kept = torch.e ** (-1 / 40)
        sent, arrived = kept * sent + slot.sent, kept * arrived + slot.delivered
        wait = h * ~slot.delivered


@pytest.mark.slow
def test_age_index_is_near_the_bound_on_unequal_links():
    case = SUITES[2]["links"]
    found = evaluate("age_index", make_scenario(**case.keys), runs=32)
    assert case.reference.ratio(found.mean) <= 1.13


def test_a_subclass_may_still_lower_an_age():
    class Unfair(Greedy):
        def probe(self, energy, age):
            return super().probe(energy, age.where(self.system.sources > 0, 1))

    scenario = make_scenario(N=3, T=60, K_max=99, harvest={"rate": 1})
    assert (
        evaluate(Unfair(), scenario).source_aoi[0] > 5 * evaluate("greedy", scenario).source_aoi[0]
    )
