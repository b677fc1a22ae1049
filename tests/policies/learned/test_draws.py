import torch

from aoitorch.policies.learned.draws import Draws
from aoitorch.support.streams import Stream


def test_a_draw_depends_on_its_step_and_run_alone():
    in_order = Draws(Stream(0, "test", torch.arange(5)), 3)
    every = torch.stack([in_order[step] for step in range(1200)])
    jumping = Draws(Stream(0, "test", torch.tensor([3])), 3)
    for step in (1100, 7, 0, 512, 513):
        assert torch.equal(jumping[step][0], every[step, 3])
    assert every.min() >= 0
    assert every.max() < 1
    assert abs(every.mean() - 0.5) < 0.01
