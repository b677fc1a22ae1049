"""Training `dqn` and `q_wits3` over many episodes of a scenario, with checkpoints."""

import copy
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
from aoitorch.simulation.loop import play, reset_policy
from aoitorch.simulation.rollout import SOURCE_BYTES, check_paths
from aoitorch.simulation.simulator import Simulator
from aoitorch.support import checks, memory
from aoitorch.support.streams import Stream
from aoitorch.training.checkpoint import Checkpoint, describe

COPIES = 4  # of the agents' state in memory while a checkpoint is written or validated
REPORT_EVERY = 250  # slots
STOPS = [signal.SIGINT, signal.SIGTERM]
# A cluster gives one of these before it takes a job's node away. Windows has neither.
NOTICES = [each for each in signal.Signals if each.name in ("SIGUSR1", "SIGUSR2")]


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
        # Training works on a copy, as anything that plays the caller's policy resets it.
        self._given, self._agents, self.scenario = policy, copy.copy(policy), scenario
        self._configs: dict[int, dict[str, Any]] = {}  # of earlier trainings, by their last slot
        self._config = json.loads(json.dumps(dict(config or {}), default=str))  # so that it loads
        runs, self._seed, self._first_run = check_paths(runs, seed, first_run)
        device = checks.device(device)
        policy.check(scenario.system)
        each = SOURCE_BYTES * scenario.N + COPIES * policy.memory(scenario.system)
        memory.require(runs * each, "training", "lower runs, env.N, env.B or env.K_max", device)
        self._run_ids = torch.arange(self._first_run, self._first_run + runs, device=device)
        reset_policy(self._agents, scenario, self._seed, self._run_ids)
        vars(self._given).update(vars(self._agents))
        self._begin(episode=0)

    @property
    def slots(self) -> int:
        """How many slots each agent has learned from."""
        return self._agents.steps

    @property
    def policy(self) -> Trainable:
        """A copy of the agents as they are now, still learning. Playing it changes no training."""
        return self._copy(learn=True)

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
        training._configs[saved.slots] = saved.config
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
            policy=self._agents.state_dict(),
            simulator=self._simulator.state_dict(),
            config=self._configs.get(self.slots, self._config),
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
            path: where to keep the checkpoint: at intervals, at the end, and on Ctrl-C,
                SIGTERM, SIGUSR1 or SIGUSR2, which take their usual course once it is written.
                If the signal's handler returns, as submitit's does for SIGTERM, training goes on.
            report: called every few hundred slots.
        """
        schedule = Schedule(slots, evaluate_every, save_every)
        while True:
            with _held_signals() as held:
                self._follow(schedule, path, report, held)
                checkpoint = self.checkpoint()
                if path:
                    checkpoint.save(path)
            if self.slots >= schedule.slots:
                return checkpoint

    def _follow(
        self,
        schedule: Schedule,
        path: str | Path | None,
        report: Callable[[Progress], object] | None,
        stop: list[int],
    ) -> None:
        """Train, save and report on schedule, until the last slot or a signal."""
        intervals = (REPORT_EVERY, schedule.evaluate_every, schedule.save_every)
        while self.slots < schedule.slots and not stop:
            due = min(every - self.slots % every for every in intervals)
            aoi = self._train(min(due, schedule.slots - self.slots), stop)
            slot, validation = self.slots, None
            last = slot == schedule.slots
            if path and slot % schedule.save_every == 0 and not last:
                self.checkpoint().save(path)
            if report and not stop:
                if last or slot % schedule.evaluate_every == 0:
                    validation = self._validate(schedule.evaluate_every, stop)
                metrics = {k: float(v.mean()) for k, v in self._agents.metrics().items()}
                report(Progress(slot, aoi, None if stop else validation, metrics))

    def _copy(self, learn: bool) -> Trainable:
        policy = self.checkpoint().make_policy(learn)
        reset_policy(policy, self.scenario, self._seed, self._run_ids)
        return policy

    def _begin(self, episode: int) -> None:
        self._episode, self._simulator = episode, self._simulate(f"training/{episode}")

    def _simulate(self, paths: str) -> Simulator:
        return Simulator(self.scenario, Stream(self._seed, paths, self._run_ids), self._run_ids)

    def _train(self, slots: int, stop: list[int]) -> float:
        """Learn from this many more slots, and return their average AoI."""
        cost, end = 0.0, self.slots + slots
        while self.slots < end and not stop:
            if self._simulator.slot >= self.scenario.T:
                self._begin(self._episode + 1)
            until = min(self._simulator.slot + end - self.slots, self.scenario.T)
            cost += _play(self._agents, self._simulator, until, stop)
        vars(self._given).update(vars(self._agents))
        return cost / slots

    def _validate(self, limit: int, stop: list[int]) -> float:
        """The frozen agents' average AoI over one episode, or its first `limit` slots."""
        policy, slots = self._copy(learn=False), min(limit, self.scenario.T)
        return _play(policy, self._simulate("validation"), slots, stop) / slots


@torch.inference_mode()
def _play(policy: Policy, simulator: Simulator, until: int, stop: list[int]) -> float:
    """The mean cumulative AoI up to slot `until`, or up to the slot in which a signal came."""
    cost = torch.zeros_like(simulator.age, dtype=torch.float64)
    while simulator.slot < until and not stop:
        for outcome in play(policy, simulator, simulator.slot + 1):
            cost += outcome.cost
    return float((cost @ simulator.system.weights).mean())


@contextmanager
def _held_signals() -> Iterator[list[int]]:
    """List the signals that come, and deliver them after the block: half a slot cannot be saved."""
    held: list[int] = []
    numbers = [*NOTICES, *STOPS]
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
    for number in numbers:  # a notice goes first, as its handler may requeue the job
        if number in held:
            signal.raise_signal(number)
