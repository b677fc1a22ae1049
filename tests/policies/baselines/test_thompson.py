import numpy as np
import pytest
import torch
from pytest import approx

from aoitorch import evaluate, make_policy, make_scenario
from aoitorch.policies.baselines.thompson import Posterior
from aoitorch.support.streams import Stream

import plain


def posterior_after(scenario, runs, discount):
    posterior = Posterior(scenario.system, runs, discount)
    outcomes = [outcome for outcome, _ in plain.history(make_policy("greedy"), scenario, 1)]
    for outcome in outcomes:
        posterior.record(type(outcome)(**{k: repeated(v, runs) for k, v in vars(outcome).items()}))
    return posterior, outcomes


def repeated(field, runs):
    return field.expand(runs, -1) if torch.is_tensor(field) else field


def test_draws_have_the_moments_of_the_discounted_beta_posteriors():
    posterior, outcomes = posterior_after(make_scenario("paper", T=60), 4000, 0.95)
    weights = 0.95 ** np.arange(60)[::-1]
    inflow, q, _ = posterior.rates(Stream(0, "test", torch.arange(4000)), 0)
    seen = [bool(o.arrival) for o in outcomes], [int(o.channel) == 0 for o in outcomes]
    for draws, events in zip((inflow, q[..., 0]), seen, strict=True):
        a, n = 1 + weights @ events, 2 + weights.sum()
        assert float(draws.mean()) == approx(a / n, abs=0.006)
        assert float(draws.var()) == approx(a * (n - a) / (n * n * (n + 1)), rel=0.08)


def test_it_learns_the_drain_and_the_hidden_link():
    world = {"harvest": {"rate": 1.5}, "A_max": 2, "drain": 0.75, "delivery": 0.5}
    posterior, _ = posterior_after(make_scenario("paper", T=1500, **world), 1, 1.0)
    inflow, _, success = posterior.rates(None, 0)
    assert float(inflow) == approx(0.75, abs=0.04)
    assert success.flatten().tolist() == approx([0.4, 0.1], rel=0.12)


def test_without_exploring_it_plays_the_exact_plan_for_what_it_has_seen():
    """Steady arrivals and a perfect link leave the posterior mean nothing to get wrong."""
    world = {"harvest": {"rate": 0.25}, "arrivals": "steady", "channel": {"q": "uniform"}}
    scenario = make_scenario("paper", T=900, B=4, K_max=12, p=[1], **world)
    _, advantage = plain.discounted(0.25, [1], [1], 4, 12, 1, discount=1 - 1 / 400, charge=0)
    policy = make_policy("thompson", explore=False, horizon=400)
    late = [outcome for outcome, _ in plain.history(policy, scenario, runs=1)][600:]
    assert [bool(o.sent) for o in late] == [advantage[o.energy, o.age - 1] > 1e-9 for o in late]


def test_only_exploring_uses_its_random_numbers():
    world = {"harvest": {"rate": 0.25}, "arrivals": "steady", "channel": {"q": "uniform"}}
    certain = make_scenario("paper", T=100, p=[1], **world)
    for explore in True, False:
        totals = evaluate(make_policy("thompson", explore=explore), certain, 5).cumulative_aoi
        assert (len(totals.unique()) > 1) == explore


def test_a_huge_store_is_planned_on_a_few_levels_and_still_spent():
    scenario = make_scenario("paper", T=200, B=13_000, harvest={"rate": 100}, A_max=None)
    played = evaluate("thompson", scenario, runs=2, record=True).trajectory
    assert played.energy.max() == 13_000
    assert played.sent[20:].all()


@pytest.mark.parametrize("setting", [{"explore": "no"}, {"horizon": 1}, {"levels": 0}])
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(ValueError, match=rf"algo\.{next(iter(setting))} is"):
        make_policy("thompson", **setting)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env", "optimum"), [("paper", 10767), ("drift", 13700), ("switch", 12527)]
)
def test_it_is_within_a_tenth_of_the_optimum(env, optimum):
    ratio = evaluate("thompson", make_scenario(env), runs=64).mean / optimum
    assert 1 < ratio <= 1.10
