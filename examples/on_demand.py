"""A source whose data is asked for now and then: `env.source=examples/on_demand.yaml`."""

from torch import Tensor

from aoitorch import Event, Source, State


class OnDemand(Source):
    """Staleness costs only in a slot in which someone asks for the data."""

    def __init__(self, rate: float = 0.3) -> None:
        self.variables = {"asked": 2}  # 0 or 1, and known before the scheduler acts
        self.coins = {"request": rate}

    def cost(self, state: State, event: Event) -> Tensor:
        return super().cost(state, event) * state.asked

    def step(self, state: State, event: Event) -> State:
        return super().step(state, event).replace(asked=event.request)
