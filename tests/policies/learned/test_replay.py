import torch

from aoitorch.policies.learned.replay import Replay

EVERYWHERE = torch.linspace(0, 1 - 2**-24, 50).expand(2, -1)


def seen(replay):
    return [run.unique().tolist() for run in replay.sample(EVERYWHERE)]


def test_each_run_samples_its_own_latest_records():
    replay = Replay(torch.zeros(2, 3, 1))
    for slot in (1, 2):
        replay.add(torch.tensor([[slot], [10 * slot]]))
    assert seen(replay) == [[1, 2], [10, 20]]
    for slot in (3, 4, 5):
        replay.add(torch.tensor([[slot], [10 * slot]]))
    assert seen(replay) == [[3, 4, 5], [30, 40, 50]]


def test_a_stretch_is_one_sources_slots_in_a_row():
    replay = Replay(torch.zeros(2, 4, 2, 1))
    owners = torch.tensor([[0, 10], [100, 110]])[..., None]  # run r, source i: 100 r + 10 i
    for slot in range(1, 8):
        replay.add(owners + slot)
        firsts = range(max(1, slot - 3), slot - 1)
        if slot >= 3:
            for run, found in enumerate(replay.stretches(EVERYWHERE, 3)[..., 0]):
                starts = [100 * run + source + first for source in (0, 10) for first in firsts]
                assert found.unique(dim=0).tolist() == [[x, x + 1, x + 2] for x in starts]
