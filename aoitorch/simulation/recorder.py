"""Turning the outcomes of slots into a `Result`, in memory that grows with T only by the curve."""

import math
from collections import defaultdict

import torch
from torch import Tensor

from aoitorch.model.dynamics import Outcome
from aoitorch.model.system import System
from aoitorch.policies.base import Policy
from aoitorch.simulation.result import Curve, Result

POINTS = 1000  # the history has at most this many
SOURCES_SHOWN = 10  # and follows at most this many sources one by one
PENDING = 2**16  # run-slots held before they are reduced to the curve


class Recorder:
    """Records one batch of runs after another: `begin`, then `record` for each slot."""

    def __init__(self, system: System, T: int, policy: Policy) -> None:
        self._system, self._T, self._policy = system, T, policy
        self._stride = math.ceil(T / POINTS)
        self._totals: list[Tensor] = []
        self._curves: list[Curve] = []
        self._source_cost = torch.zeros_like(system.weights)
        self._sums: dict[str, dict[int, Tensor]] = defaultdict(dict)  # name -> slot -> over runs

    def begin(self, like: Tensor) -> None:
        """Start a batch whose tensors have the shape and memory order of `like`."""
        runs = len(like)
        self._cost = torch.zeros_like(like, dtype=torch.float64)  # whole numbers, so sums are exact
        self._sent, self._delivered, self._arrived = self._system.B.new_zeros(3)  # in the batch
        self._pending = self._cost.new_empty(math.ceil(PENDING / runs), runs)
        self._curve = Curve(runs, *self._system.weights.new_zeros(2, self._T))

    def record(self, outcome: Outcome) -> None:
        slot = outcome.slot
        self._cost += outcome.cost
        self._sent += outcome.sent.count_nonzero()
        self._delivered += outcome.delivered.count_nonzero()
        self._arrived += outcome.arrival.count_nonzero()
        row = (slot - 1) % len(self._pending)
        torch.mv(self._cost, self._system.weights, out=self._pending[row])
        if slot == self._T or row + 1 == len(self._pending):
            self._extend_curve(slot, self._pending[: row + 1])
        if slot == self._T or slot % self._stride == 0:
            for name, value in self._snapshot(outcome).items():
                self._sums[name][slot] = value + self._sums[name].get(slot, 0)
        if slot == self._T:
            self._totals.append((self._cost * self._system.weights).sum(-1))
            self._source_cost = self._source_cost + self._cost.sum(0)
            self._curves = [Curve.pool([*self._curves, self._curve])]

    def result(self, seed: int, first_run: int) -> Result:
        curve = Curve.pool(self._curves)
        slots = torch.tensor(list(self._sums["battery"]), device=self._system.device)
        means = {name: self._series(name, slots) / curve.runs for name in self._sums}
        cost, sent = means.pop("cost"), means.pop("sent")
        history = {f"aoi/source_{i}": cost[:, i] / slots for i in range(cost.shape[1])}
        for name in ("age", "battery"):
            history[name] = means.pop(name) / self._system.N
        history["wasted_energy"] = means.pop("wasted") / self._system.N
        history["delivery_rate"] = (means.pop("delivered") / sent).nan_to_num(0.0)
        source_aoi = self._source_cost / (curve.runs * self._T)
        totals, told = torch.cat(self._totals), self._policy.told
        return Result(totals, source_aoi, curve, slots, history | means, told, seed, first_run)

    def _extend_curve(self, slot: int, totals: Tensor) -> None:
        rows = slice(slot - len(totals), slot)
        self._curve.mean[rows] = mean = totals.mean(1)
        self._curve.squares[rows] = totals.sub_(mean[:, None]).square_().sum(1)

    def _snapshot(self, outcome: Outcome) -> dict[str, Tensor]:
        """Sums over the runs."""
        sent, stored = self._sent, outcome.next_energy.sum()
        return {
            "cost": self._cost[:, :SOURCES_SHOWN].sum(0),
            "age": outcome.next_age.sum(),
            "battery": stored,
            "wasted": self._arrived - self._system.E_s * sent - stored,
            "sent": sent,
            "delivered": self._delivered,
        } | {name: value.detach().sum() for name, value in self._policy.metrics().items()}

    def _series(self, name: str, slots: Tensor) -> Tensor:
        """One figure at each of the slots; NaN where a policy did not report it."""
        missing = slots.new_full((), math.nan, dtype=torch.float64)
        return torch.stack(
            [self._sums[name].get(slot, missing) for slot in slots.tolist()]
        ).double()
