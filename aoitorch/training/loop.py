"""Training `dqn` and `q_wits3` over many episodes of a scenario, with checkpoints."""

import json
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import torch

from aoitorch.catalog.algorithms import as_policy
from aoitorch.model.scenario import Scenario, as_scenario
from aoitorch.policies.base import Policy
from aoitorch.policies.learned.trainable import Trainable, size_of
from aoitorch.simulation.loop import brief, play
from aoitorch.simulation.rollout import SOURCE_BYTES, check_paths
from aoitorch.simulation.simulator import Simulator
from aoitorch.support import checks, memory
from aoitorch.support.streams import Stream
from aoitorch.training.checkpoint import Checkpoint, describe

COPIES = 4  # of the agents' state in memory while a checkpoint is written or validated
REPORT_EVERY = 250  # slots


@dataclass(frozen=True)
class Schedule:
    """The keys of `train`, each in slots for one agent. None of them changes what is learned."""

    slots: int = 50_000  # in all, counting those before a resume
    evaluate_every: int = 10_000
    save_every: int = 10_000

    def __post_init__(self) -> None:
        for key in (each.name for each in fields(self)):
            object.__setattr__(self, key, checks.integer(key, getattr(self, key)))


@dataclass(frozen=True)
class Progress:
    """How training stands after `slot` slots. Figures are means over the agents."""

    slot: int
    aoi: float  # for each slot since the last report, exploration included
    validation_aoi: float | None  # of the frozen agents, if they were evaluated at this slot
    metrics: dict[str, float]  # the policy's: loss, exploration


class Training:
    """Independent agents, one for each run, and the episode that they are in.

    An episode is the scenario's T slots on fresh sample paths. Training, validation and
    `evaluate` each have their own paths, and validation only reports: it picks no weights.

    Args:
        policy: `dqn`, `q_wits3`, or an instance of their classes.
        config: plain values to keep in the checkpoints.
    """

    def __init__(
        self,
        policy: str | Path | Policy,
        scenario: Scenario,
        runs: int = 10,
        seed: int = 0,
        device: str | torch.device = "cpu",
        first_run: int = 0,
        config: Mapping[str, Any] | None = None,
    ) -> None:
        policy, scenario = as_policy(policy), as_scenario(scenario)
        self._algo, self._settings = describe(policy)
        if not isinstance(policy, Trainable) or not policy.learning:
            raise checks.refuse("policy", "frozen", "loaded with learn=True to train it further")
        self.policy, self.scenario = policy, scenario
        self._config = json.loads(json.dumps(dict(config or {}), default=str))  # so that it loads
        runs, self._seed, self._first_run = check_paths(runs, seed, first_run)
        device = checks.device(device)
        policy.check(scenario.system)
        each = SOURCE_BYTES * scenario.N + COPIES * policy.memory(scenario.system)
        memory.require(runs * each, "training", "lower runs, env.N, env.B or env.K_max", device)
        self._run_ids = torch.arange(self._first_run, self._first_run + runs, device=device)
        brief(policy, scenario, self._seed, self._run_ids)
        self._begin(episode=0)

    @classmethod
    def resume(
        cls,
        saved: Checkpoint,
        scenario: Scenario,
        device: str | torch.device = "cpu",
        config: Mapping[str, Any] | None = None,
    ) -> Self:
        """Go on exactly where `saved` stopped. `scenario` may be another of the same size."""
        policy = saved.make_policy(learn=True)
        training = cls(policy, scenario, saved.runs, saved.seed, device, saved.first_run, config)
        training._begin(saved.episode)
        with torch.inference_mode():
            training._simulator.load_state_dict(saved.simulator)
        return training

    def checkpoint(self) -> Checkpoint:
        """A copy of everything that training has changed so far."""
        return Checkpoint(
            algo=self._algo,
            settings=self._settings,
            size=size_of(self.scenario.system),
            seed=self._seed,
            first_run=self._first_run,
            runs=len(self._run_ids),
            episode=self._episode,
            policy=self.policy.state_dict(),
            simulator=self._simulator.state_dict(),
            config=self._config,
        )

    def run(
        self,
        slots: int = Schedule.slots,
        path: str | Path | None = None,
        report: Callable[[Progress], object] | None = None,
        evaluate_every: int = Schedule.evaluate_every,
        save_every: int = Schedule.save_every,
    ) -> Checkpoint:
        """Train until each agent has learned from `slots` slots in all.

        Args:
            path: where to keep the checkpoint: at intervals, at the end, and on Ctrl-C or
                SIGTERM, which take their usual course once it is written.
            report: called every few hundred slots.
        """
        schedule = Schedule(slots, evaluate_every, save_every)
        intervals = (REPORT_EVERY, schedule.evaluate_every, schedule.save_every)
        with _held_signals() as stop:
            while self.policy.steps < schedule.slots and not stop:
                due = min(every - self.policy.steps % every for every in intervals)
                aoi = self._train(min(due, schedule.slots - self.policy.steps), stop)
                slot, validation = self.policy.steps, None
                last = slot == schedule.slots
                if path and slot % schedule.save_every == 0 and not last:
                    self.checkpoint().save(path)
                if report and not stop:
                    if last or slot % schedule.evaluate_every == 0:
                        validation = self._validate(schedule.evaluate_every, stop)
                    metrics = {k: float(v.mean()) for k, v in self.policy.metrics().items()}
                    report(Progress(slot, aoi, None if stop else validation, metrics))
            checkpoint = self.checkpoint()
            if path:
                checkpoint.save(path)
        return checkpoint

    def _begin(self, episode: int) -> None:
        self._episode, self._simulator = episode, self._simulate(f"training/{episode}")

    def _simulate(self, paths: str) -> Simulator:
        return Simulator(self.scenario, Stream(self._seed, paths, self._run_ids), self._run_ids)

    def _train(self, slots: int, stop: list[int]) -> float:
        """Learn from this many more slots, and return their average AoI."""
        cost, end = 0.0, self.policy.steps + slots
        while self.policy.steps < end and not stop:
            if self._simulator.slot >= self.scenario.T:
                self._begin(self._episode + 1)
            until = min(self._simulator.slot + end - self.policy.steps, self.scenario.T)
            cost += _play(self.policy, self._simulator, until, stop)
        return cost / slots

    def _validate(self, limit: int, stop: list[int]) -> float:
        """The frozen agents' average AoI over one episode, or its first `limit` slots."""
        policy, slots = self.checkpoint().make_policy(), min(limit, self.scenario.T)
        brief(policy, self.scenario, self._seed, self._run_ids)
        return _play(policy, self._simulate("validation"), slots, stop) / slots


@torch.inference_mode()
def _play(policy: Policy, simulator: Simulator, until: int, stop: list[int]) -> float:
    """The mean cumulative AoI up to slot `until`, or up to the slot in which a signal came."""
    cost = torch.zeros_like(simulator.age)
    while simulator.slot < until and not stop:
        for outcome in play(policy, simulator, simulator.slot + 1):
            cost += outcome.cost
    return float((cost.double() @ simulator.system.weights).mean())


@contextmanager
def _held_signals() -> Iterator[list[int]]:
    """List Ctrl-C and SIGTERM, and deliver them after the block: half a slot cannot be saved."""
    held: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # only the main thread may handle signals
    usual = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in numbers
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield held
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
