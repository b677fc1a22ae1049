import pytest
import torch

from aoitorch.policies.learned.network import Adam, Network, weight_count
from aoitorch.support.streams import Stream


def plain_copy(network, run):
    """One run's perceptron as ordinary torch modules."""
    modules = []
    for matrix, bias in network.layers:
        linear = torch.nn.Linear(*matrix.shape[1:])
        linear.load_state_dict({"weight": matrix[run].T, "bias": bias[run, 0]})
        modules += [linear, torch.nn.ReLU()]
    return torch.nn.Sequential(*modules[:-1])


@pytest.mark.parametrize("widths", [(4, 8, 6, 3), (2, 3)])
def test_training_matches_autograd_and_torchs_adam_run_by_run(widths):
    generator = torch.Generator().manual_seed(0)
    inputs = torch.randn(3, 16, widths[0], generator=generator)
    wanted = torch.randn(3, 16, widths[-1], generator=generator)
    network = Network(widths, Stream(0, "test", torch.arange(3)))
    plain = [plain_copy(network, run) for run in range(3)]

    adam = Adam(network.weights)
    for _ in range(10):
        activations = network.activations(inputs)
        adam.step(network.gradient(activations, 2 * (activations[-1] - wanted)), 0.01)

    for run, model in enumerate(plain):
        optimiser = torch.optim.Adam(model.parameters(), 0.01)
        for _ in range(10):
            optimiser.zero_grad()
            (model(inputs[run]) - wanted[run]).square().sum().backward()
            optimiser.step()
        torch.testing.assert_close(network(inputs)[run], model(inputs[run]), atol=1e-5, rtol=0)


def test_weight_count():
    assert weight_count([2, 32, 3]) == 2 * 32 + 32 + 32 * 3 + 3
