import pytest
import torch

from aoitorch import Training, evaluate, make_scenario
from aoitorch.policies import QWits3
from aoitorch.solvers import optimal_cost, whittle_index

UNIFORM = {"q": "uniform"}


def index_error(training, weights=(1, 1)):
    """The mean absolute error of the learned indices, as a share of the mean index."""
    scenario, system = training.scenario, training.scenario.system
    errors, total = 0, 0
    for i, weight in enumerate(weights):
        B, K_max = int(system.B[i]), int(system.K_max[i])
        harvest, channel = (rate[i : i + 1] for rate in scenario.mean_rates)
        exact = weight * whittle_index(harvest, channel, system.p, B, K_max, system.E_s).index
        errors += (training.policy.index[:, i, : B + 1, :K_max] - exact).abs().mean(0).sum()
        total += exact.sum()
    return float(errors / total)


@pytest.mark.slow
def test_indices_of_unequal_weighted_sources_are_near_the_exact_ones():
    sizes = {"N": 2, "B": [2, 3], "K_max": [4, 3], "E_s": 2, "weights": [3, 2], "p": [0.3, 0.9]}
    scenario = make_scenario("stationary", harvest={"rate": [0.6, 0.8]}, **sizes)
    training = Training("q_wits3", scenario, runs=2)
    training.run(4000)
    assert index_error(training, weights=(1.2, 0.8)) < 0.15


@pytest.mark.slow
def test_indices_approach_the_exact_ones():
    scenario = make_scenario(N=2, B=2, K_max=5, harvest={"rate": [0.3, 0.6]}, channel=UNIFORM)
    training, errors = Training("q_wits3", scenario, runs=5), []
    for slots in (500, 5000, 50_000):
        training.run(slots)
        errors.append(index_error(training))
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.05


@pytest.mark.slow
def test_one_source_learns_the_age_thresholds():
    scenario = make_scenario(harvest={"rate": 0.3}, channel=UNIFORM)
    training = Training("q_wits3", scenario, runs=5)
    training.run(5000)
    threshold = training.policy.threshold.median(0).values[0]
    first_age = (threshold[1:5] < 0.8).long().argmax(1) + 1
    assert (first_age - torch.tensor([5, 4, 3, 3])).abs().max() <= 1  # the exact optimum's
    assert (threshold[1:4] > 0.2).all()  # which holds back on the bad channel unless nearly full


@pytest.mark.slow
def test_a_large_sources_indices_are_near_the_exact_ones():
    scenario = make_scenario(N=2, B=3, K_max=12, harvest={"rate": [0.6, 0.8]}, channel=UNIFORM)
    training = Training(QWits3(cells=47), scenario, runs=3)
    training.run(30_000)
    policy = training.policy
    levels, ages = policy.grid.levels, policy.grid.ages
    exact = whittle_index(*scenario.mean_rates, scenario.system.p, 3, 12).index
    exact = exact[:, levels][:, :, ages - 1]
    assert (len(levels), len(ages)) == (4, 5)
    assert (policy.index[..., :5].mean(0) - exact).abs().sum() < 0.15 * exact.sum()


@pytest.mark.slow
def test_a_large_source_saves_for_the_night():
    autumn, winter = make_scenario("solar", harvest={"start_day": 300}), make_scenario("solar")
    agents = Training("q_wits3", autumn, runs=2).run(15_000).make_policy()
    assert evaluate(agents, winter).mean < 1.5 * float(optimal_cost(winter))  # greedy has 4.3


def test_a_dry_spell_begins_after_six_slots_without_an_arrival():
    light = {"levels": [1, 0], "length": 10}
    policy, columns = QWits3(), []
    training = Training(policy, make_scenario(B=30, T=30, harvest=light), runs=1)
    for slots in range(1, 23):
        training.run(slots)
        columns.append(int(policy.first_column()))
    assert columns == [0] * 15 + [len(policy.grid.ages)] * 5 + [0] * 2


def test_the_tables_do_not_grow_with_the_states():
    def entries(B, K_max):
        training = Training("q_wits3", make_scenario(N=2, T=5, B=B, K_max=K_max), runs=1)
        return training.run(1).policy["learner"]["later"].numel()

    assert entries(3000, 300) < 1.5 * entries(30, 30) < 3 * 200**2


def test_the_charge_rises_only_where_probes_are_scarce():
    charges = [
        evaluate("q_wits3", make_scenario(N=3, T=300, probes=probes), runs=2).history["charge"][-1]
        for probes in (1, 2, 3)
    ]
    assert charges[0] > charges[1] >= charges[2] == 0


@pytest.mark.parametrize(
    ("key", "value"), [("value_step", 0), ("index_step", 2), ("discount", 1), ("cells", 3)]
)
def test_bad_settings_are_named(key, value):
    with pytest.raises(ValueError, match=f"^{key} is"):
        QWits3(**{key: value})
