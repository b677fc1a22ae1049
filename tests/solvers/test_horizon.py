import numpy as np
import pytest
import sources
import torch
from hypothesis import given, settings
from pytest import approx

from aoitorch import Scenario, evaluate, make_scenario
from aoitorch.solvers import lower_bound, optimal_cost, reference, solve_stationary, whittle_index
from aoitorch.solvers.horizon import bound, induction

import general
import plain
from commands import UNTRAINED

UNEQUAL = {"N": 2, "T": 200, "B": [3, 5], "K_max": [6, 8], "E_s": 2, "weights": [2, 1]}


@pytest.mark.parametrize(
    ("env", "changes", "optimum"),
    [
        ("paper", {}, 10766.599710),
        ("paper", {"E_s": 2}, 20514.679156),
        ("paper", {"N": 2, "T": 200}, 473.984016),
        ("paper", UNEQUAL, 679.507301),
        ("drift", {}, 13699.737594),
        ("switch", {}, 12526.948209),
        ("solar", {}, 35403.437663),
        ("solar", {"harvest": {"start_day": 150}}, 13427.978987),
        pytest.param("paper", {"N": 3}, 15449.947054, marks=pytest.mark.slow),
        pytest.param("drift", {"N": 3}, 18338.812373, marks=pytest.mark.slow),
        pytest.param("switch", {"N": 3}, 17798.791938, marks=pytest.mark.slow),
    ],
)
def test_known_optima(env, changes, optimum):
    assert optimal_cost(make_scenario(env, **changes)).item() == approx(optimum, rel=1e-6)


def test_sum_of_stationary_gains():
    assert reference.stationary_gains(make_scenario("paper")) == approx(15046.421340, rel=1e-7)


@pytest.mark.parametrize(
    ("N", "constants"),
    [(1, {}), (2, {}), (2, {"probes": 2}), (2, {"B": [2, 3], "E_s": 2}), (3, {"B": 1, "K_max": 2})],
)
@pytest.mark.parametrize("seed", range(2))
def test_optimum_equals_brute_force(N, constants, seed):
    scenario = plain.random_scenario(seed, N, T=5, **constants)
    assert optimal_cost(scenario).item() == approx(plain.brute_force(scenario), rel=1e-12)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_the_bound_holds_for_two_probes(seed):
    scenario = plain.random_scenario(seed, N=3, T=4, probes=2, B=1, K_max=2)
    exact = plain.brute_force(scenario)
    assert 0.95 * exact <= lower_bound(scenario) <= exact + 1e-12


@pytest.mark.parametrize("N", [1, 2])
@pytest.mark.slow
def test_no_algorithm_beats_the_optimum(N):
    scenario = plain.random_scenario(7, N, T=25, B=2, K_max=4)
    optimum = optimal_cost(scenario).item()
    assert lower_bound(scenario) <= optimum
    for algo in UNTRAINED:
        result = evaluate(algo, scenario, runs=100)
        assert result.mean > optimum - 3 * result.stderr, algo


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        make_scenario("paper", **UNEQUAL),
        make_scenario("paper", N=2, T=900, B=2, K_max=4),  # its backward pass stops early
        plain.random_scenario(1, N=3, T=50, m=3),
        plain.random_scenario(2, N=2, T=50, probes=2),
    ],
)
def test_playing_the_optimum_costs_the_optimum(scenario):
    result = evaluate("optimal", scenario, runs=4000)
    assert result.mean == approx(optimal_cost(scenario).item(), abs=3.5 * result.stderr)


def test_stopping_at_a_cycle_changes_nothing(monkeypatch):
    scenario = make_scenario("paper", N=2, T=1501, B=3, K_max=5)
    early = induction.Induction(scenario)
    monkeypatch.setattr(induction, "MAX_PERIOD", 0)
    assert early._settled > 0
    assert early.cost.item() == approx(induction.Induction(scenario).cost.item(), rel=1e-7)


def test_one_late_change_is_no_cycle():
    harvest = torch.full((500, 1), 0.5)
    harvest[-1] = 0.4
    assert induction.short_period(Scenario(harvest, torch.ones(500, 1, 1), [1], 2, 3)) is None


@pytest.mark.slow
def test_the_bound_beats_the_best_constant_charge():
    scenario = make_scenario("paper", N=3)
    charges = torch.linspace(2.6, 3.1, 51, dtype=torch.float64)[:, None].expand(-1, 5000)
    assert max(bound.dual(scenario, each).item() for each in charges) == approx(12648.89, abs=0.5)
    assert 12648.89 < lower_bound(scenario) < 15449.947054


@pytest.mark.slow
@settings(max_examples=40)
@given(plain.scenarios(max_sources=3, max_slots=20))
def test_solvers_on_any_scenario(scenario):
    system, lower = scenario.system, lower_bound(scenario)
    assert 0 <= lower <= scenario.T * system.grid[1]
    if system.probes == 1:
        assert lower <= optimal_cost(scenario) * (1 + 1e-6)
    model = (scenario.harvest[0], scenario.channel[0], system.p, int(system.B[0]), system.grid[1])
    for discount in (0.99, 1):
        solution = solve_stationary(*model, system.E_s, discount)
        assert solution.converged.all()
        assert solution.values.isfinite().all()
        assert ((solution.gain > -1e-6) & (solution.gain < system.grid[1] + 1e-6)).all()
        index = whittle_index(*model, system.E_s, discount).index
        assert (index.isfinite() & (index >= 0)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"N": 3, "probes": 2}, "only a lower bound"), ({"N": 6}, "GB of memory.*lower env.N")],
)
def test_an_optimum_out_of_reach_is_refused(changes, message):
    scenario = make_scenario("paper", **changes)
    with pytest.raises(ValueError, match=message):
        optimal_cost(scenario)
    with pytest.raises(ValueError, match=message):
        evaluate("optimal", scenario)


@pytest.mark.slow
def test_the_bound_does_not_fade_as_the_age_cap_grows():
    sizes = {"N": 4, "T": 64, "B": 2}
    tight, loose = (lower_bound(make_scenario(K_max=cap, **sizes)).item() for cap in (64, 1000))
    assert loose == approx(tight, rel=0.002)  # no age can pass 64
    assert loose > optimal_cost(make_scenario(K_max=64, probes=4, **sizes))


@pytest.mark.slow
@pytest.mark.parametrize("cap", [200, 1000])
def test_nor_over_a_horizon_that_could_reach_the_cap(cap):
    low, high = (lower_bound(make_scenario(K_max=each, N=4, T=500, B=2)) for each in (40, cap))
    assert high > 0.99 * low  # a higher cap can only raise the optimum


@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ({"N": 3}, "optimum"),
        ({"B": 2000, "T": 200}, "optimum"),
        ({"env": "office"}, "optimum"),
        ({"env": "drift", "N": 3}, "lower_bound"),
        ({"N": 1000, "probes": 100, "K_max": 10}, "lower_bound"),
        ({"E_p": 1, "channel_stay": 0.5}, "lower_bound"),
        ({"B": 50_000, "K_max": 100}, None),
        ({"N": 100_000, "probes": 10}, None),
    ],
)
def test_auto_takes_only_what_is_quick(settings, kind):
    assert reference.choose_kind(make_scenario(**settings), "auto") == kind


def test_stationary_gains_are_left_out_for_a_large_battery():
    assert reference.stationary_gains(make_scenario(B=2000, T=200)) is None


def test_the_optimum_does_not_know_a_coin_from_before_slot_1():
    world = general.mixture(0, 1, 6, p=[0.8, 0.2], B=[5], K_max=[10], E_s=2, E_p=0, A_max=1)
    world |= {"harvest": [[0.5]] * 6, "channel": [[[0.5, 0.5]]] * 6, "delivery": [[1]] * 6}
    world |= {"drain": [0], "arrivals": "random", "penalty": None, "age_from": 0}
    world |= {"channel_stay": 0, "harvest_stay": 0.9}
    scenario, best = Scenario(**world, start_charge=1), general.brute_force(world, start_charge=1)
    assert optimal_cost(scenario).item() == approx(best, rel=1e-12)
    result = evaluate("optimal", scenario, runs=20_000)
    assert result.mean == approx(best, abs=3.5 * result.stderr)


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize("source", [None, sources.Leaky()], ids=["built in", "own"])
@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_is_attained_from_any_start(seed, source):
    sticky = {"harvest_stay": 0.9, "arrivals": "random", "channel_stay": 0.8 * (seed % 2)}
    world = general.mixture(seed, 1, 6, E_p=0, B=[4], E_s=2, **sticky)
    scenario = Scenario(**world, start_charge=1, source=source)
    if source is None:
        best = general.brute_force(world, start_charge=1)
    else:
        best = sources.Enumeration(world, source, scenario.system).optimum()
    assert optimal_cost(scenario).item() == approx(best, rel=1e-10)
    result = evaluate("optimal", scenario, runs=20_000)
    assert result.mean == approx(best, abs=4 * result.stderr + 1e-9)


def test_a_pass_that_stops_at_a_cycle_still_draws_slot_1_afresh(monkeypatch):
    keys = {"B": 5, "E_s": 2, "start_charge": 1, "harvest_stay": 0.7, "K_max": 5}
    scenario = make_scenario(T=900, harvest={"rate": 0.5}, **keys)
    early = induction.Induction(scenario)
    monkeypatch.setattr(induction, "MAX_PERIOD", 0)
    assert early._settled > 0
    assert early.cost.item() == approx(induction.Induction(scenario).cost.item(), rel=1e-7)


def test_the_search_beats_every_constant_charge():
    scenario = make_scenario("switch", N=3, T=40, B=2, harvest={"levels": [0, 1], "length": 5})
    charges = torch.linspace(0, 8, 33, dtype=torch.float64)[:, None].expand(-1, 40)
    assert lower_bound(scenario) > 1.03 * max(bound.dual(scenario, each) for each in charges)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_higher_cap_never_lowers_the_bound_under_a_penalty(seed):
    rng = np.random.default_rng(seed)
    penalty = [{"exp": 0.3}, {"power": 2}, {"power": 4}][seed % 3]
    keys = {"N": 5, "T": 100} if seed < 2 else {"N": int(rng.integers(3, 9)), "T": 64, "B": 2}
    caps = [20, 40, 100] if seed < 2 else sorted(rng.integers(10, 90, 3).tolist())
    found = torch.stack(
        [lower_bound(make_scenario(K_max=x, penalty=penalty, **keys)) for x in caps]
    )
    assert (found >= 0.98 * found.cummax(0).values).all()
    assert found[0] > 0
