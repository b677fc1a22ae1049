"""`forecast` with a weather service's help: `python examples/weather_forecast.py`."""

import torch
from torch import Tensor

from aoitorch import compare, make_scenario
from aoitorch.policies import Forecast, Prediction


class WithWeather(Forecast):
    """It plans on the harvest that a service expects, and learns the links by itself."""

    def __init__(self, expected: Tensor) -> None:
        super().__init__()
        self.expected = expected  # [slots, N], in units a slot

    def predict(self, slot: int, learned: Prediction) -> Prediction:
        coming = slot - 1 + torch.arange(len(learned.harvest))
        return learned._replace(harvest=self.expected[coming % len(self.expected), None])


if __name__ == "__main__":
    scenario = make_scenario("solar", T=14 * 144)
    # A stand-in for the service: the true sunlight, wrong by up to 30% on each day.
    luck = torch.rand(14, 1, generator=torch.Generator().manual_seed(0))
    expected = scenario.harvest * (0.7 + 0.6 * luck).repeat_interleave(144, dim=0)
    print(compare({"with the service": WithWeather(expected), "alone": "forecast"}, scenario))
