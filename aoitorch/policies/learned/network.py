"""Independent perceptrons, one for each run, and the optimiser that trains them together.

At these sizes the time goes into calling torch, not into arithmetic. So all of a run's weights
share one row of one tensor, and the gradient is written out: with autograd, one agent that
updates every four slots takes about 1.4 times as long.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor
from torch.optim.adam import adam

from aoitorch.support import checks
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0.0}
ADAM |= {"amsgrad": False, "maximize": False, "fused": True}
FLOOR = 1e-15  # keeps a dead unit's moments from decaying into slow subnormal numbers


def layer_widths(hidden: object) -> list[int]:
    """The setting `hidden`, checked."""
    if not isinstance(hidden, list | tuple):
        raise checks.refuse("hidden", hidden, "a list of layer widths, such as [64,64]")
    return [checks.integer("hidden", width, high=2**14) for width in hidden]


def weight_count(widths: Sequence[int]) -> int:
    """The weights and biases of one perceptron with layers of these widths, input first."""
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(widths))


class Network(Stateful):
    """ReLU perceptrons from [runs, batch, widths[0]] to [runs, batch, widths[-1]]."""

    saved = ("weights",)

    def __init__(self, widths: Sequence[int], random: Stream) -> None:
        self.weights = (2 * random.uniform(0, weight_count(widths)) - 1).float()  # [runs, count]
        self.inputs = widths[0]
        self.layers: list[tuple[Tensor, Tensor]] = []  # views of `weights`: matrix and bias
        parts = self.weights.split([weight_count(pair) for pair in pairwise(widths)], dim=1)
        for part, (inputs, outputs) in zip(parts, pairwise(widths), strict=True):
            layer = part.div_(math.sqrt(inputs)).unflatten(1, (inputs + 1, outputs))
            self.layers.append((layer[:, :-1], layer[:, -1:]))

    def __call__(self, inputs: Tensor) -> Tensor:
        return self.activations(inputs)[-1]

    def activations(self, inputs: Tensor) -> list[Tensor]:
        """The inputs, each hidden layer, and the outputs."""
        found = [inputs]
        for matrix, bias in self.layers:
            if len(found) > 1:
                found[-1].relu_()
            found.append(torch.baddbmm(bias, found[-1], matrix))
        return found

    def gradient(self, activations: Sequence[Tensor], slope: Tensor) -> Tensor:
        """Of a loss whose gradient in the outputs is `slope`; shaped like `weights`."""
        parts: list[Tensor] = []
        for depth in reversed(range(len(self.layers))):
            below = activations[depth]
            parts += [slope.sum(1), below.mT.bmm(slope).flatten(1)]
            if depth:
                slope = slope.bmm(self.layers[depth][0].mT).mul_(below.sign())
        return torch.cat(parts[::-1], dim=1)


class Adam(Stateful):
    """torch's Adam with its usual constants, on one tensor and with state that can be saved."""

    saved = ("steps", "mean", "square")

    def __init__(self, weights: Tensor) -> None:
        self._weights, self.steps = weights, 0
        self.mean, self.square = torch.zeros_like(weights), torch.zeros_like(weights)

    def step(self, gradient: Tensor, rate: float) -> None:
        """Move the weights against `gradient`, which is overwritten."""
        moments, steps = ([self.mean], [self.square]), self._weights.new_full((), self.steps)
        adam([self._weights], [gradient.add_(FLOOR)], *moments, [], [steps], lr=rate, **ADAM)
        self.steps += 1
