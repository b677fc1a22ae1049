import json

import pytest
import torch

from aoitorch import Training, benchmark, evaluate, make_scenario
from aoitorch.policies import PPO
from aoitorch.studies.benchmark import results_page
from aoitorch.studies.benchmark.scenarios import SUITES
from aoitorch.studies.benchmark.training import unseen

TRIAL = {"runs": 4, "T": 48, "workers": 1, "rivals": ["greedy"], "agents": 2}


@pytest.mark.parametrize("name", ["solar", "node", "fleet"])
def test_sunlight_is_learned_on_other_days(name):
    keys = SUITES[2][name].keys
    scored, learned = (x.readings[0].used_days for x in (make_scenario(**keys), unseen(keys, None)))
    assert scored[1] <= 35 and learned == (300, 360)


def test_a_walk_is_learned_on_another():
    keys = SUITES[2]["walk"].keys
    scored, learned = make_scenario(**keys), unseen(keys, None)
    assert not scored.harvest.equal(learned.harvest) and not scored.channel.equal(learned.channel)


@pytest.mark.usefixtures("two_scenarios")
@pytest.mark.slow
def test_the_scores_are_those_of_the_trained_agents(tmp_path):
    small = {"hidden": [4], "sources": 4, "rollout": 8}
    board = benchmark(PPO(**small), trained_rivals=["dqn"], slots={"dqn": {"paper": 5}}, **TRIAL)
    assert set(board.scores) == {"PPO (trained)", "dqn (trained)", "greedy"}
    world = make_scenario(T=48)
    for name, algo, slots in (("PPO", PPO(**small), 48), ("dqn", "dqn", 5)):
        agents = Training(algo, world, runs=2).run(slots).make_policy()
        ratios = (
            evaluate(agents, world, 4).cumulative_aoi / board.references["paper"].cumulative_aoi
        )
        torch.testing.assert_close(board.records[f"{name} (trained)"].ratios[0], ratios)
    board.save(tmp_path)
    saved = json.loads((tmp_path / "benchmark.json").read_text())["algorithms"]
    assert saved["greedy"]["trained"] is None
    assert saved["dqn (trained)"]["trained"]["slots"]["paper"] == 5
    assert saved["dqn (trained)"]["trained"]["agents"][1]["paper"] == ratios[1::2].mean()
    results_page.write(board, tmp_path / "page.md", "")
    assert "| `dqn (trained)` | slots | 5 |" in (tmp_path / "page.md").read_text()


@pytest.mark.usefixtures("two_scenarios")
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"train": True}, "algo is 'greedy', but must be one that can be trained"),
        ({"trained_rivals": ["greedy"]}, "trained_rivals is 'greedy'"),
        ({"trained_rivals": ["dqn"], "slots": {"ppo": 9}}, r"slots\.ppo .* is not a known key"),
        ({"trained_rivals": ["dqn"], "slots": {"dqn": {"papr": 9}}}, "did you mean paper"),
        ({"trained_rivals": ["dqn"], "slots": 0}, "slots is 0"),
        ({"slots": 9}, "left out unless train"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(ValueError, match=message):
        benchmark("greedy", **TRIAL | keys)
