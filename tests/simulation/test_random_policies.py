import pytest
import torch
from scipy import stats

from aoitorch import evaluate, make_scenario
from aoitorch.policies import Greedy
from aoitorch.support.streams import Stream

STREAM = Stream(0, "test", torch.arange(4000))


def test_normal_draws():
    normal = STREAM.normal(3, 2)
    assert stats.kstest(normal.flatten(), "norm").pvalue > 0.01
    assert (
        torch.corrcoef(torch.cat((normal, STREAM.uniform(3, 2)), dim=1).T).triu(1).abs().max()
        < 0.05
    )


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.2, 0.5), (2.5, 40), (3000, 900)])
def test_beta_draws(a, b):
    found = STREAM.beta(5, torch.full((4000, 2), float(a)), b)
    assert stats.kstest(found.flatten(), stats.beta(a, b).cdf).pvalue > 0.01


def test_dirichlet_draws_depend_on_their_run_and_counter_alone():
    concentration = torch.tensor([0.5, 2, 4.5]).expand(4000, 2, 3)
    found = STREAM.dirichlet(1, concentration)
    for share, own in zip(found.unbind(2), (0.5, 2, 4.5), strict=True):
        assert stats.kstest(share.flatten(), stats.beta(own, 7 - own).cdf).pvalue > 0.01
    alone = Stream(0, "test", torch.tensor([17]))
    torch.testing.assert_close(alone.dirichlet(1, concentration[:1])[0], found[17])
    assert not alone.dirichlet(2, concentration[:1])[0].allclose(found[17])
    with pytest.raises(ValueError, match="runs = 1"):
        alone.dirichlet(1, concentration[0])


def test_torchs_own_generator_follows_the_seed_and_is_left_as_it_was():
    class Coin(Greedy):
        def sample(self, energy, age, channel):
            return self.can_send(energy, channel) & (torch.rand(energy.shape) < 0.5)

    certain = make_scenario(T=50, harvest={"rate": 1}, p=[1], channel={"q": [1]})
    before = torch.get_rng_state()
    first = evaluate(Coin(), certain).cumulative_aoi
    assert torch.get_rng_state().equal(before)
    torch.rand(3)
    assert evaluate(Coin(), certain).cumulative_aoi.equal(first)
    assert not evaluate(Coin(), certain, seed=1).cumulative_aoi.equal(first)
