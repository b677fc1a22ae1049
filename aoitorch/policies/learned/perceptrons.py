"""`torch.nn` modules that hold an independent copy for each agent."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from aoitorch.support.streams import Stream

LEAST_SPREAD = 0.1  # so that an input which was constant in training stays tame when it differs


class Perceptrons(nn.Module):
    """ReLU perceptrons from [agents, ..., widths[0]] to [agents, ..., widths[-1]].

    Every parameter has a row for each agent. So if the agents' losses are summed, an optimiser
    that treats each number apart, as Adam does, trains each agent as if it were alone.

    Args:
        widths: of the layers, input first.
        random: gives each agent its own initial weights, as `context.random` does.
        output_scale: a factor on the last layer's initial weights.
    """

    def __init__(self, widths: Sequence[int], random: Stream, output_scale: float = 1.0) -> None:
        super().__init__()
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for depth, (inputs, outputs) in enumerate(pairwise(widths)):
            scale = (output_scale if depth == len(widths) - 2 else 1) / math.sqrt(inputs)
            weight = random.normal(depth, inputs * outputs).float().view(-1, inputs, outputs)
            self.weights.append(scale * weight)
            self.biases.append(weight.new_zeros(len(weight), 1, outputs))
        self._layers = list(zip(self.weights, self.biases, strict=True))  # faster to go through

    def forward(self, inputs: Tensor) -> Tensor:
        """The outputs. The first axis may also hold several rows for each agent, together."""
        values = inputs.reshape(len(self._layers[0][0]), -1, inputs.shape[-1])
        for depth, (weight, bias) in enumerate(self._layers):
            values = torch.baddbmm(bias, values.relu_() if depth else values, weight)
        return values.view(*inputs.shape[:-1], -1)

    def clip_gradient(self, most: float) -> None:
        """`torch.nn.utils.clip_grad_norm_`, for each agent by itself."""
        gradients = [x.grad for layer in self._layers for x in layer if x.grad is not None]
        norm = torch.cat([each.flatten(1) for each in gradients], dim=1).norm(dim=1)
        factor = (most / (norm + 1e-6)).clamp(max=1)[:, None, None]
        for each in gradients:
            each.mul_(factor)


class Standardiser(nn.Module):
    """Inputs [agents, ..., width], less their running mean, over their standard deviation."""

    mean: Tensor
    spread: Tensor

    def __init__(self, agents: int, width: int, device: torch.device) -> None:
        super().__init__()
        self.register_buffer(
            "mean", torch.zeros(agents, 1, width, dtype=torch.float32, device=device)
        )
        self.register_buffer("spread", torch.ones_like(self.mean))

    def forward(self, inputs: Tensor) -> Tensor:
        """The standardised inputs."""
        return ((self._rows(inputs) - self.mean) / self.spread).view(inputs.shape)

    def update(self, inputs: Tensor, share: float) -> None:
        """Give the moments of `inputs` this `share` in the running ones."""
        rows = self._rows(inputs)
        self.mean.lerp_(rows.mean(1, keepdim=True), share)
        variance = (rows - self.mean).square().mean(1, keepdim=True).clamp(min=LEAST_SPREAD**2)
        self.spread.square_().lerp_(variance, share).sqrt_()

    def _rows(self, inputs: Tensor) -> Tensor:
        return inputs.reshape(len(self.mean), -1, inputs.shape[-1])
