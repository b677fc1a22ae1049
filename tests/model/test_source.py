"""A user's own source, in the simulator and in every solver."""

import warnings

import gymnasium
import pytest
import sources
import torch
from pytest import approx
from sources import Buffered, Delayed, Harq, Leaky, OnDemand, StartsFull

from aoitorch import Policy, Scheduler, Source, Training, choose, evaluate, make_scenario
from aoitorch.gym import ID, AgentPolicy
from aoitorch.model import slot
from aoitorch.solvers import lower_bound, optimal_cost

from commands import UNTRAINED

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")
SMALL = {"T": 200, "B": 4, "K_max": 6}
# From an independent solver: the optimum and greedy for one source, and the optimum for two.
REFERENCE = {
    Source: (442.6219965, 728.0515229, 451.5884728),
    OnDemand: (119.9045208, 218.1154569, 114.2056539),
    Harq: (449.9848623, 732.1299397, 460.2893951),
    Buffered: (544.5594104, 829.1207329, 556.9063471),
    Leaky: (467.9646997, 717.9881663, 465.9410997),
}


def small(source, **more):
    return make_scenario("paper", source=source, **SMALL | more)


def with_rules(**rules):
    return type("Mine", (Source,), rules)()


@pytest.mark.parametrize("kind", REFERENCE)
@pytest.mark.slow
def test_reference_values(kind):
    one, two = small(kind()), small(kind(), N=2)
    best, greedy, best_of_two = REFERENCE[kind]
    assert [optimal_cost(one), optimal_cost(two)] == approx([best, best_of_two], rel=1e-6)
    cases = ("optimal", one, best), ("greedy", one, greedy), ("optimal", two, best_of_two)
    for algo, scenario, expected in cases:
        played = evaluate(algo, scenario, runs=400)
        assert played.mean == approx(expected, abs=3.5 * played.stderr)


@pytest.mark.parametrize("kind", REFERENCE)
def test_the_exact_cost_of_greedy(kind):
    class Forced(kind):
        def cost(self, state, event):
            return super().cost(state, event) + 1e4 * ((state.energy > 0) & ~event.sent)

    assert optimal_cost(small(Forced())) == approx(REFERENCE[kind][1], rel=1e-6)


@pytest.mark.parametrize("N", [1, 2])
@pytest.mark.parametrize("seed", range(14))
@pytest.mark.slow
def test_random_rules(seed, N):
    sources.hold_to_the_enumeration(sources.drawn(seed), seed, N, T=7 - 2 * N)


@pytest.mark.parametrize("algo", UNTRAINED)
@pytest.mark.slow
def test_every_algorithm_plays_and_says_what_it_assumes(algo):
    scenario = small(Harq(), N=2, T=60)
    played = evaluate(algo, scenario, runs=12)
    assert played.mean > optimal_cost(scenario) - 4 * played.stderr
    follows = algo in ("optimal", "wits3", "dqn")
    assert ("assumes the built-in rules" in repr(played)) != follows


def test_the_index_policy_and_the_regret_use_the_variables():
    scenario = small(OnDemand(), N=2, T=100, harvest={"rate": 0.3}, channel={"q": [0.5, 0.5]})
    best, index, blind = (evaluate(x, scenario, runs=300) for x in ("optimal", "wits3", "greedy"))
    assert index.mean < 1.1 * optimal_cost(scenario) < 0.8 * blind.mean
    assert (best.regret.abs() < 4 * best.curve.stderr + 1e-9).all()


def test_fingerprints_follow_what_the_rules_do():
    same = with_rules(
        cost=lambda self, state, event: state.age * ~event.delivered,
        success=lambda self, state, chance: chance * 1,
    )
    assert small(same).fingerprint == small(None).fingerprint
    at_one_chance = with_rules(success=lambda self, state, chance: chance.where(chance != 0.2, 0.3))
    others = [OnDemand(0.3), OnDemand(0.31), Harq(), Delayed(), StartsFull(), at_one_chance, None]
    hashes = [small(each).fingerprint for each in others]
    assert len({*hashes, small(None, start_charge=0.5).fingerprint}) == len(others) + 1
    assert small(OnDemand(0.3)).fingerprint == hashes[0]


@pytest.mark.parametrize("N", [1, 2])
def test_an_edit_to_the_built_in_slot_is_noticed_with_a_warm_cache(N, monkeypatch):
    usual, older = optimal_cost(small(None, N=N, T=40)), slot.grow_older
    expected = optimal_cost(small(Delayed(), N=N, T=40))
    monkeypatch.setattr(slot, "grow_older", lambda K, done, cap: older(K, done, cap) + done)
    assert usual < optimal_cost(small(None, N=N, T=40)) == approx(expected)


@pytest.mark.parametrize("N", [1, 2])
def test_start_charge(N):
    full, rule = small(None, N=N, T=20, start_charge=1), small(StartsFull(), N=N, T=20)
    assert optimal_cost(full) == approx(optimal_cost(rule))
    assert lower_bound(full) <= optimal_cost(full) < optimal_cost(small(None, N=N, T=20)) - 1
    partly = make_scenario(N=2, B=[7, 100], start_charge=0.29, T=2)
    assert evaluate("greedy", partly, 1, record=True).trajectory.energy[0, 0].tolist() == [2, 29]
    assert Scheduler("greedy", N=1, p=[1], B=10, K_max=5, start_charge=0.5).energy == [5]


def test_a_penalty_for_each_source(tmp_path):
    penalty = [{"power": 2}, {"table": [1, 3, 9, 27]}, None]
    scenario = make_scenario(N=3, K_max=[4, 3, 2], penalty=penalty, T=4, harvest={"rate": 0})
    costs = evaluate("greedy", scenario, 1, record=True).trajectory.cost[:, 0].T
    assert costs.tolist() == [[1, 4, 9, 16], [3, 9, 27, 27], [1, 2, 2, 2]]
    with pytest.raises(ValueError, match=r"env.penalty\[1\].power is -1"):
        make_scenario(N=2, penalty=[{"power": 2}, {"power": -1}])
    gateway = Scheduler("max_weight", N=3, p=[1], B=4, K_max=[4, 3, 2], penalty=penalty)
    gateway.remove_source(0)
    gateway.add_source(K_max=3, penalty={"deadline": 2})
    gateway.save(tmp_path / "state")
    costs = Scheduler.load(tmp_path / "state").system.costs.tolist()
    assert costs == [[1, 3, 9, 27], [0, 1, 2, 2], [0, 0, 1, 1]]


def test_coins_leave_the_other_draws_alone_and_variables_are_recorded():
    own, usual = (evaluate("greedy", small(x), 50, record=True) for x in (OnDemand(), None))
    path = own.trajectory
    for name in ("arrival", "channel", "delivered", "age"):
        assert torch.equal(getattr(path, name), getattr(usual.trajectory, name))
    assert torch.equal(path.cost, (usual.trajectory.cost * path.asked).double())
    assert torch.equal(path.asked[1:], path.next_asked[:-1])
    assert path.next_asked.double().mean() == approx(0.3, abs=0.015)
    assert own.freshness.mean == usual.freshness.mean
    later = evaluate("greedy", small(OnDemand()), 2, first_run=48)
    assert torch.equal(later.cumulative_aoi, own.cumulative_aoi[48:])


@pytest.mark.parametrize("source", [Harq(), Delayed(), Buffered()])
def test_no_freshness_where_the_age_has_rules_of_its_own(source):
    result = evaluate("greedy", small(source, T=5))
    assert result.freshness is None
    assert "no freshness, as this source's age" in repr(result)


def test_a_policy_observes_the_state_before_each_probe():
    class WhenAsked(Policy):
        def observe(self, seen):
            self.asked = seen.asked.bool()
            seen.energy.zero_()

        def probe(self, energy, age):
            return choose(self.system, energy, age)

        def sample(self, energy, age, channel):
            return self.asked & self.can_send(energy, channel)

    path = evaluate(WhenAsked(), small(OnDemand()), record=True).trajectory
    assert torch.equal(path.sent, path.asked.bool() & (path.energy > 0))
    assert path.sent.any()


def test_gymnasium_shows_the_variables():
    env = gymnasium.make(ID, source=OnDemand(1.0), N=2, T=5)
    assert env.reset(seed=0)[0][4:].tolist() == [0, 0]
    (first, free, *_), (_, paid, *_) = env.step(0), env.step(0)
    assert (first[4:].tolist(), free, paid) == ([1, 1], 0, -2)
    agent = AgentPolicy(lambda seen: 2 * seen[:, 2].astype(int))
    path = evaluate(agent, small(OnDemand()), record=True).trajectory
    assert torch.equal(path.sent, path.asked.bool() & (path.energy > 0))


def test_a_training_resumes_with_its_variables():
    scenario = small(Buffered())
    whole, half = (Training("q_wits3", scenario, runs=2) for _ in range(2))
    whole.run(60)
    half.run(31)
    resumed = Training.resume(half.checkpoint(), scenario)
    resumed.run(60)
    torch.testing.assert_close(resumed.checkpoint().simulator, whole.checkpoint().simulator)


MISTAKES = {
    r"Mine.step gave age = 7, which must be a whole number from 1 to 6, .* age = 6": {
        "step": lambda self, state, event: state.replace(age=state.age + 1)
    },
    r"Mine.step gave energy = 0.5, .* energy = 1": {
        "step": lambda self, state, event: state.replace(energy=state.energy / 2)
    },
    r"Mine.step gave age = 0, which must be a whole number from 1 to 6, .* age = 1": {
        "step": lambda self, state, event: state.replace(age=state.age - 1)
    },
    r"Mine.step gave energy = -1, which must be a whole number from 0 to": {
        "step": lambda self, state, event: state.replace(energy=state.energy - 1)
    },
    r"Mine.start gave x = -1": {"variables": {"x": 2}, "start": lambda self, s: s.replace(x=-1)},
    r"Mine.success gave a chance of -0.\d+, which must be from 0 to 1": {
        "success": lambda self, state, chance: -chance
    },
    r"Mine.start gave x = 2": {"variables": {"x": 2}, "start": lambda self, s: s.replace(x=2)},
    r"Mine.cost gave a cost of nan, .* energy = 0": {
        "cost": lambda self, state, event: state.energy / state.energy
    },
    r"Mine.success gave a chance of .*, which must be from 0 to 1, .* age = ": {
        "success": lambda self, state, chance: chance * state.age
    },
    "Mine.cost gave two answers": {
        "cost": lambda self, state, event: state.age.amax(-1, keepdim=True)
    },
    "Mine.success gave two answers": {
        "success": lambda self, state, chance: chance / (1 + state.energy.sum(-1, keepdim=True))
    },
    "Mine.step gave two answers": {
        "step": lambda self, state, event: state.replace(energy=torch.rand(state.age.shape) < 0.3)
    },
    "Mine.step must return state.replace": {"step": lambda self, state, event: None},
    "the state has no 'y' to replace": {"step": lambda self, state, event: state.replace(y=0)},
    r"source.coins.luck\[0\] is 2": {"coins": {"luck": 2}},
    r"source.variables.x is 0": {"variables": {"x": 0}},
    "source.variables has a name that is 'age'": {"variables": {"age": 2}},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_names_the_method_and_a_state(message):
    with pytest.raises(ValueError, match=message):
        small(with_rules(**MISTAKES[message]), N=2)


def test_a_misspelt_rule_draws_a_warning():
    with pytest.warns(UserWarning, match="Mine overrides none of"):
        small(with_rules(costs=lambda self, state, event: 0))


def test_what_cannot_be_done_is_refused():
    huge = small(with_rules(variables={"a": 10**5, "b": 10**5}), T=20)
    assert evaluate("greedy", huge).mean == evaluate("greedy", small(None, T=20)).mean
    for job in (optimal_cost, lambda scenario: evaluate("wits3", scenario)):
        with pytest.raises(ValueError, match="300,000,000,000 states"):
            job(huge)
    with pytest.raises(ValueError, match="an instance of a subclass"):
        small(OnDemand)
    with pytest.raises(ValueError, match="Scheduler keeps to the built-in rules"):
        Scheduler("greedy", N=1, p=[1], B=4, K_max=4, source=OnDemand())


def test_rules_that_work_in_place_spoil_nothing():
    def cost(self, state, event):
        return state.age.mul_(~event.delivered)

    with warnings.catch_warnings(action="error"):
        own = evaluate("greedy", small(with_rules(cost=cost)))
    assert own.mean == evaluate("greedy", small(None)).mean
