import torch

from aoitorch.policies.learned.replay import Replay

EVERYWHERE = torch.linspace(0, 1 - 2**-24, 50).expand(2, -1)


def seen(replay):
    return [run.unique().tolist() for run in replay.sample(EVERYWHERE)]


def test_each_run_samples_its_own_latest_records():
    replay = Replay(runs=2, capacity=3, fields=1, N=1, device=torch.device("cpu"))
    for slot in (1, 2):
        replay.add([torch.tensor([[slot], [10 * slot]])])
    assert seen(replay) == [[1, 2], [10, 20]]
    for slot in (3, 4, 5):
        replay.add([torch.tensor([[slot], [10 * slot]])])
    assert seen(replay) == [[3, 4, 5], [30, 40, 50]]
