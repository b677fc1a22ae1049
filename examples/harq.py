"""A source that retransmits, as in hybrid ARQ: `env.source=examples/harq.yaml`."""

from torch import Tensor

from aoitorch import Event, Source, State


class Harq(Source):
    """A lost packet can be sent again in the next slot. It is likelier to arrive, but older."""

    def __init__(self, retries: int = 2) -> None:
        self.variables, self.retries = {"tries": retries + 1}, retries

    def success(self, state: State, chance: Tensor) -> Tensor:
        return 1 - (1 - chance) ** (state.tries + 1)

    def cost(self, state: State, event: Event) -> Tensor:
        return state.tries.where(event.delivered, super().cost(state, event))

    def step(self, state: State, event: Event) -> State:
        after, lost = super().step(state, event), event.sent & ~event.delivered
        age = (state.tries + 1).where(event.delivered, after.age).minimum(self.system.K_max)
        return after.replace(age=age, tries=(state.tries + 1).clamp(max=self.retries) * lost)
