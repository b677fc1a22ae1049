import json
import shutil
from pathlib import Path

import pytest
import torch

from aoitorch import Trainable, Training, choose, evaluate, load_policy, make_scenario
from aoitorch.policies import Greedy
from aoitorch.simulation.paths import SamplePaths
from aoitorch.support.streams import Stream
from aoitorch.training import checkpoint

from commands import ROOT, call

OWN = ROOT / "examples/reinforce.yaml"


class Counting(Trainable):
    saved = ("steps", "total")

    def __init__(self, start=0.0):
        self.start = start

    def build(self, context):
        self.total, self.wait = torch.rand(context.runs) + self.start, context.wait

    def probe(self, energy, age):
        return choose(self.system, energy, age)

    def sample(self, energy, age, channel):
        return self.can_send(energy, channel) & (torch.rand(age.shape) < 0.2)

    def learn(self, outcome):
        self.total += self.wait.sum(1)


@pytest.mark.parametrize("algo", [OWN, Counting(2.0)], ids=["example", "plain"])
def test_it_resumes_exactly_even_with_torchs_generator(algo, tmp_path):
    world, before = make_scenario(N=2, T=100, K_max=2), torch.get_rng_state()
    whole = Training(algo, world, runs=2).run(170).policy
    Training(algo, world, runs=2).run(110, path := tmp_path / "a.pt")
    resumed = Training.resume(checkpoint.load(path, algo), world).run(170).policy
    part = "network" if algo == OWN else "total"
    torch.testing.assert_close(resumed[part], whole[part], rtol=0, atol=0)
    assert torch.get_rng_state().equal(before)
    with pytest.raises(ValueError, match=r"holds your own .*: pass its YAML file again"):
        load_policy(path)


def building(**parts):
    return {"build": lambda self, _: vars(self).update({"total": torch.zeros(2)} | parts)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"__init__": lambda self, rate=1: None}, "must keep its argument rate as self.rate"),
        (building(net=torch.nn.Linear(2, 2)), r"Broken\.net is missing from `saved`"),
        (building(total=[torch.zeros(2, requires_grad=True)]), "must be one module"),
        (building(total=Path("a")), r"saved\.total is a \w+Path that cannot be saved"),
        ({"update": lambda self, outcome: None}, r"must call super\(\)\.update"),
        ({"saved": ("total",)}, 'saved must include "steps"'),
        (
            {"build": lambda self, context: setattr(self, "total", torch.zeros(5))},
            r"total has shape \[5\], but needs a row for each of the 2",
        ),
    ],
)
def test_a_broken_contract_is_refused_before_any_training(changes, message):
    with pytest.raises(ValueError, match=message):
        Training(type("Broken", (Counting,), changes)(), make_scenario(), runs=2).run(1)


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.slow
def test_the_commands_train_resume_and_play_it():
    for file in ROOT.glob("examples/reinforce.*"):
        shutil.copy(file, ".")
    quiet, own = ["wandb.mode=disabled", "reference=none"], "algo=reinforce.yaml"
    first = ["env.T=20", "runs=2", "algo.rollout=4", "train.slots=10"]
    assert call("train", own, *first, "hydra.run.dir=a", *quiet).returncode == 0
    more = "checkpoint=a", "train.slots=30", "hydra.run.dir=a"
    assert "pass its YAML file again" in call("train", *more, *quiet).stderr
    assert "Resuming at slot 10" in call("train", own, *more, *quiet).stdout
    done = call("evaluate", own, "checkpoint=a", "env.T=20", "runs=2", "hydra.run.dir=b", *quiet)
    assert "reinforce (pre-trained)" in done.stdout
    a, b = (json.loads(Path(folder, "summary.json").read_text()) for folder in "ab")
    assert (a["cumulative_aoi"], a["algo"]) == (b["cumulative_aoi"], b["algo"])
    assert b["config"]["algo"]["rollout"] == 4


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.slow
def test_ppo_trains_on_a_node_and_plays_more_of_them():
    quiet = ["wandb.mode=disabled", "reference=none", "env=node", "env.T=20", "runs=1"]
    done = call("train", "algo=ppo", "algo.sources=2", "train.slots=9", "hydra.run.dir=a", *quiet)
    assert "Training on days 1.0 to 1.1 of greensboro" in done.stdout
    assert "(N = 4," in call("evaluate", "checkpoint=a", "env.N=4", *quiet).stdout
    own = call("evaluate", "checkpoint=a", "env.N=2", *quiet[:2]).stdout
    assert "on node (N = 2, T = 20," in own
    other = call("evaluate", "checkpoint=a", "env=drift", *quiet[:2])
    assert "the length of env.p is 2, but must be 1" in other.stderr
    assert "train.py algo=ppo" in call("evaluate", "algo=ppo", *quiet).stderr


def test_a_copy_plays_the_scenario_from_its_own_slot_and_round_again():
    steps = {"levels": [1, 0, 0, 1, 1], "length": 1, "stagger": 1}
    world = make_scenario(N=2, T=5, p=[1, 0], harvest=steps, channel=steps, delivery=steps)
    first, runs = torch.tensor([0, 2, 4]), torch.arange(3)
    paths = SamplePaths(world, Stream(0, "paths", runs), 3, runs.device, first)
    for done in range(5):
        bright = world.harvest[(first + done) % 5].bool()
        draw = paths[done]
        assert draw.arrival.equal(bright) and draw.would_arrive.equal(bright)
        assert draw.channel.equal((~bright).long())


class GoodChannelOnly(Greedy):
    def sample(self, energy, age, channel):
        return self.can_send(energy, channel) & (channel == 0)


@pytest.mark.slow
def test_the_example_learns_more_than_to_wait_for_a_good_channel():
    world = make_scenario()
    agents = Training(OWN, world, runs=2).run().make_policy()
    learned, fixed = (evaluate(each, world, runs=20).mean for each in (agents, GoodChannelOnly()))
    assert learned < 0.95 * fixed
