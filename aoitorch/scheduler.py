"""`Scheduler`: any algorithm, driven slot by slot from a user's own program."""

import copy
import inspect
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from aoitorch import policies
from aoitorch.catalog.algorithms import as_policy
from aoitorch.model import dynamics, legality
from aoitorch.model.dynamics import HIDDEN, Outcome
from aoitorch.model.scenario import Scenario
from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy, begin
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.support import checks, memory
from aoitorch.support.archive import Archive
from aoitorch.support.checks import Array
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

ARCHIVE = Archive("scheduler", format=1)


class Scheduler(Stateful):
    """One live network. Each slot is a call to `probe`, `sample` and `update`, in that order.

    Sources are numbered from 0. A call that is refused changes nothing, and can be made again.

    Args:
        algo: an algorithm's name, its YAML file, or a `Policy`.
        N, p, B, K_max, E_s, probes, weights: the network's constants, as in `Scenario`.
        T: the number of slots, for the algorithms that need a horizon.
        seed, run: select the algorithm's random numbers, as `seed` and `first_run` do.
        budgets: V_lambda + V_q, for the algorithms that are told the variation budgets.
        harvest, channel: lambda [T, N] and q [T, N, m], for those that are told the rates.
    """

    saved = ("slot", "_energy", "_age", "policy")

    def __init__(
        self,
        algo: str | Path | Policy,
        *,
        N: int,
        p: Array,
        B: Array,
        K_max: Array,
        E_s: int = 1,
        probes: int = 1,
        weights: Array | None = None,
        T: int | None = None,
        seed: int = 0,
        run: int = 0,
        budgets: Array | None = None,
        harvest: Array | None = None,
        channel: Array | None = None,
    ) -> None:
        self.policy = copy.copy(as_policy(algo))  # so that nobody else resets it
        self.system = system = System.of(N, T, p, B, K_max, E_s, probes, weights)
        self.policy.check(system)
        memory.require(self.policy.memory(system), "the scheduler", "lower N, B or K_max")
        seed, run = checks.integer("seed", seed, low=0), checks.integer("run", run, 0, 2**62)
        told = _told(self.policy, budgets=budgets, harvest=harvest, channel=channel)
        shares = None if weights is None else checks.tensor("weights", weights).tolist()
        self._arguments = told | {"weights": shares, "seed": seed, "run": run}
        self._arguments |= {key: getattr(system, key) for key in ("p", "B", "K_max")}
        self._arguments |= {key: getattr(system, key) for key in ("N", "T", "E_s", "probes")}
        self._algo = _describe(self.policy)
        begin(self.policy, _context(system, seed, run, told, shares))
        self.slot = 0  # slots finished
        self._energy, self._age = dynamics.start(system, 1)
        self._due = "probe"

    def __repr__(self) -> str:
        return f"Scheduler({type(self.policy).__name__}, N={self.system.N}, slot={self.slot})"

    @property
    def energy(self) -> list[int]:
        """Each source's battery level."""
        return self._energy[0].tolist()

    @property
    def age(self) -> list[int]:
        """Each source's age, from 1 to K_max."""
        return self._age[0].tolist()

    def probe(self, energy: Array | None = None) -> list[int]:
        """The sources to probe. Measured battery levels, if given, replace the counted ones."""
        self._expect("probe")
        system = self.system
        if self.slot == system.T:
            raise ValueError(f"all T = {system.T} slots are over")
        levels = self._energy if energy is None else self._measured(energy)
        with torch.inference_mode(self.policy.inference):
            wanted = self.policy.probe(levels.clone(), self._age.clone())
        probed = legality.probed(system, self.slot + 1, levels, wanted)
        self._energy, self._probed, self._due = levels, probed, "sample"
        return _numbers(probed)

    def sample(self, channel: Mapping[int, int]) -> list[int]:
        """The sources that should send, given each probed source's state as an index into p."""
        self._expect("sample")
        probed = _numbers(self._probed)
        if not isinstance(channel, Mapping) or set(channel) != set(probed):
            allowed = f"a dict with the state of each probed source, here of {probed}"
            raise checks.refuse("channel", channel, allowed)
        seen = [HIDDEN] * self.system.N
        for source in probed:
            state, last = channel[source], self.system.m - 1
            try:
                seen[source] = checks.integer("channel", state, 0, last)
            except ValueError:
                allowed = f"an index into p, from 0 to {last}"
                raise checks.refuse(f"channel[{source}]", state, allowed) from None
        states = self._age.new_tensor([seen])
        with torch.inference_mode(self.policy.inference):
            wanted = self.policy.sample(self._energy.clone(), self._age.clone(), states.clone())
        sent = legality.sent(self.system, self.slot + 1, self._energy, self._probed, wanted)
        self._channel, self._sent, self._due = states, sent.clone(), "update"
        return _numbers(sent)

    def update(self, *, delivered: Iterable[int], harvested: Iterable[int]) -> None:
        """End the slot: whose packets arrived, and who harvested a unit, even with no room."""
        self._expect("update")
        arrived, arrival = self._mask("delivered", delivered), self._mask("harvested", harvested)
        if (arrived & ~self._sent).any():
            allowed = f"among the sources that sent, here {_numbers(self._sent)}"
            raise checks.refuse("delivered", _numbers(arrived), allowed)
        before = self._energy.clone(), self._age.clone()
        cost, energy, age = dynamics.advance(self.system, *before, self._sent, arrived, arrival)
        happened = (self._probed, self._channel, self._sent, arrived, arrival, cost)
        outcome = Outcome(self.slot + 1, *before, *happened, energy.clone(), age.clone())
        with torch.inference_mode(self.policy.inference):
            self.policy.update(outcome)
        self.slot, self._energy, self._age, self._due = outcome.slot, energy, age, "probe"

    def save(self, path: str | Path) -> None:
        """Write the state between two slots. The file is replaced whole or not at all."""
        self._expect("probe", "save")
        kind = type(self.policy)
        if kind.update is not Policy.update and not self.policy.saved:
            warnings.warn(
                f"what {kind.__name__} has learned is not saved: list those attributes in `saved`",
                stacklevel=2,
            )
        content = {"algo": self._algo, "arguments": self._arguments}
        ARCHIVE.write(path, content | {"state": self.state_dict()})

    @classmethod
    def load(cls, path: str | Path, algo: str | Path | Policy | None = None) -> "Scheduler":
        """Carry on from `save`. A policy of your own, or a trained one, is passed again as `algo`.

        Opening a file runs none of its content. A missing, damaged or foreign one is a ValueError.
        """
        content = ARCHIVE.read(path)
        try:
            policy = _rebuild(content["algo"]) if algo is None else as_policy(algo)
            if _describe(policy) != content["algo"]:
                raise ValueError(f"it holds {content['algo']}, but algo is {_describe(policy)}")
            scheduler = cls(policy, **content["arguments"])
            with torch.inference_mode(policy.inference):
                scheduler.load_state_dict(content["state"])
        except (KeyError, TypeError) as error:
            raise ValueError(f"{path}: the saved scheduler is not valid: {error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        return scheduler

    def _expect(self, step: str, called: str | None = None) -> None:
        if self._due != step:
            raise ValueError(
                f"{called or step}() is out of order: slot {self.slot + 1} needs {self._due}() next"
            )

    def _measured(self, energy: Array) -> Tensor:
        levels = checks.tensor("energy", energy, self.system.device)
        if levels.shape != (self.system.N,):
            raise checks.refuse("energy", energy, f"a list of {self.system.N}: one for each source")
        wrong = (levels != levels.round()) | (levels < 0) | (levels > self.system.B)
        if wrong.any():
            source = int(wrong.nonzero()[0])
            allowed = f"a whole number from 0 to B, which is {self.system.B[source]}"
            raise checks.refuse(f"energy[{source}]", levels[source], allowed)
        return levels.long()[None]

    def _mask(self, key: str, sources: Iterable[int]) -> Tensor:
        allowed = f"a list of source numbers from 0 to {self.system.N - 1}, each at most once"
        if isinstance(sources, Mapping) or not isinstance(sources, Iterable):
            raise checks.refuse(key, sources, allowed)
        listed = list(sources)
        try:
            numbers = [checks.integer(key, source, 0, self.system.N - 1) for source in listed]
        except ValueError:
            raise checks.refuse(key, listed, allowed) from None
        if len(set(numbers)) < len(numbers):
            raise checks.refuse(key, listed, allowed)
        mask = torch.zeros_like(self._sent)
        return mask.index_fill_(1, self._age.new_tensor(numbers), True)


def _numbers(mask: Tensor) -> list[int]:
    return mask[0].nonzero()[:, 0].tolist()


def _told(policy: Policy, **given: Array | None) -> dict[str, Tensor]:
    """Of the `given` facts about the rates, those that `policy` must be told."""
    needs: dict[str, Collection[str]] = {"budgets": ["budgets"], "rates": ["harvest", "channel"]}
    needed = needs.get(policy.told, [])
    for key, value in given.items():
        if key in needed and value is None:
            raise ValueError(f"{key} is missing: this algorithm must be told the {policy.told}")
        if key not in needed and value is not None:
            raise ValueError(f"{key} has no use: this algorithm is told {policy.told}")
    return {key: checks.tensor(key, given[key]).to("cpu", copy=True) for key in needed}


def _context(
    system: System, seed: int, run: int, told: Mapping[str, Tensor], weights: Array | None
) -> Context:
    budgets = scenario = None
    if "budgets" in told:
        budgets = checks.one_each("budgets", told["budgets"], system.N).clone()
        checks.within("budgets", budgets, 0, torch.inf)
    if "harvest" in told:
        if told["harvest"].shape != (system.T, system.N):
            allowed = f"[T, N], here {[system.T, system.N]}"
            raise checks.refuse("harvest's shape", list(told["harvest"].shape), allowed)
        constants = (system.p, system.B, system.K_max, system.E_s, system.probes, weights)
        scenario = Scenario(told["harvest"], told["channel"], *constants)
    run_ids = system.B.new_tensor([run])
    random = Stream(seed, "policy", run_ids)
    return Context(system.to(system.device), run_ids, random, budgets, scenario)


def _describe(policy: Policy) -> dict[str, Any]:
    """A policy's class and settings. Of a user's, those that it keeps as plain attributes."""
    kind = type(policy)
    keys = inspect.signature(kind).parameters
    if getattr(policies, kind.__name__, None) is not kind:
        kept = {key: value for key, value in vars(policy).items() if key not in policy.saved}
        plain = [key for key in keys if type(kept.get(key)) in (bool, int, float, str)]
        return {"class": kind.__name__, "own": {key: kept[key] for key in plain}}
    settings = {key: getattr(policy, key) for key in keys}
    if isinstance(policy, Trainable) and policy.agents:
        return {"class": kind.__name__, "trained": settings | {"learn": policy.learning}}
    return {"class": kind.__name__, "settings": settings}


def _rebuild(described: Mapping[str, Any]) -> Policy:
    name = described["class"]
    kind = getattr(policies, name, None)
    if "settings" not in described or not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise ValueError(f"its {name} is trained or a class of your own, so pass it as algo")
    return checks.build(kind, described["settings"])
