import math

import torch
from pytest import approx

from aoitorch.policies.ucrl2.borl import Exp3P


def test_one_update_by_hand():
    bandit = Exp3P(runs=1, arms=2, steps=50, device="cpu")
    bandit.reward(torch.tensor([1]), torch.tensor([0.6], dtype=torch.float64))
    beta = math.sqrt(math.log(2) / 100)
    assert bandit.gains[0].tolist() == approx([beta / 0.5, (beta + 0.6) / 0.5])
    gamma = 1.05 * math.sqrt(2 * math.log(2) / 50)
    second = (1 - gamma) / (1 + math.exp(-0.95 * beta * 1.2)) + gamma / 2
    assert bandit.chances[0].tolist() == approx([1 - second, second])


def test_gamma_is_capped():
    assert Exp3P(1, arms=6, steps=2, device="cpu").chances[0].tolist() == approx([1 / 6] * 6)


def test_finds_the_best_arm():
    generator, means = torch.Generator().manual_seed(0), torch.tensor([0.3, 0.5, 0.8, 0.4])
    bandit = Exp3P(runs=20, arms=4, steps=3000, device="cpu")
    for _ in range(3000):
        arm = bandit.draw(torch.rand(20, 1, generator=generator))
        bandit.reward(arm, torch.bernoulli(means[arm], generator=generator).double())
    assert (bandit.chances.argmax(1) == 2).all()
    assert bandit.chances[:, 2].mean() > 0.8
