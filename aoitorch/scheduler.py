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
from aoitorch.model import legality, slot
from aoitorch.model.scenario import Scenario
from aoitorch.model.slot import HIDDEN
from aoitorch.model.system import System
from aoitorch.policies.base import Context, Policy, begin
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.simulation.loop import copy_of
from aoitorch.support import checks, memory
from aoitorch.support.archive import Archive
from aoitorch.support.checks import Array
from aoitorch.support.state import Stateful
from aoitorch.support.streams import Stream

ARCHIVE = Archive("scheduler", format=2)


class Scheduler(Stateful):
    """One live network. Each slot is a call to `probe`, `sample` and `update`, in that order.

    Sources are numbered from 0. A call that is refused changes nothing, and can be made again.

    Args:
        algo: an algorithm's name, its YAML file, or a `Policy`.
        N, p, B, K_max, E_s, probes, weights: the network's constants, as in `Scenario`.
        E_p, A_max, drain, arrivals, penalty, age_from: its further constants, likewise.
        T: the number of slots, for the algorithms that need a horizon.
        seed, run: select the algorithm's random numbers, as `seed` and `first_run` do.
        budgets: V_lambda + V_q, for the algorithms that are told the variation budgets.
        harvest, channel: lambda [T, N] and q [T, N, m], for those that are told the rates.
        delivery, channel_stay, harvest_stay: as in `Scenario`, for those too.
    """

    saved = ("slot", "_energy", "_age", "_carried", "policy")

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
        E_p: int = 0,
        A_max: float | None = 1,
        drain: Array = 0,
        arrivals: str = "random",
        penalty: Mapping[str, Any] | None = None,
        age_from: int = 0,
        delivery: Array = 1,
        channel_stay: float = 0,
        harvest_stay: float = 0,
    ) -> None:
        self.policy = copy.copy(as_policy(algo))  # so that nobody else resets it
        constants: dict[str, Any] = {"p": p, "B": B, "K_max": K_max, "E_s": E_s, "probes": probes}
        constants |= {"weights": weights, "E_p": E_p, "A_max": A_max, "drain": drain}
        constants |= {"arrivals": arrivals, "penalty": penalty, "age_from": age_from}
        self.system = system = System.of(N, T, **constants)
        self.policy.check(system)
        size = self.policy.memory(system) + self.policy.shared_memory(system)
        memory.require(size, "the scheduler", "lower N, B or K_max")
        seed, run = checks.integer("seed", seed, low=0), checks.integer("run", run, 0, 2**62)
        told = _told(self.policy, budgets=budgets, harvest=harvest, channel=channel)
        told |= _hidden(
            self.policy, delivery=delivery, channel_stay=channel_stay, harvest_stay=harvest_stay
        )
        self._arguments = (
            _plain(constants) | told | {"N": system.N, "T": system.T, "seed": seed, "run": run}
        )
        self._algo = _describe(self.policy)
        begin(self.policy, _context(self.policy, system, seed, run, told, constants))
        self.slot = 0  # slots finished
        self._energy, self._age = slot.start(system, 1)
        self._carried = torch.zeros_like(system.weights)[None]  # of a unit, not yet in the battery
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
        self._channel, self._sent, self._due = states, sent, "update"
        return _numbers(sent)

    def update(
        self, *, delivered: Iterable[int], harvested: Iterable[int] | Mapping[int, float]
    ) -> None:
        """End the slot: whose packets arrived, and what each source harvested, even with no room.

        `harvested` lists the sources that got one unit, or is `{source: units}`. The drain is taken
        off here, and a fraction of a unit is carried over to the next slot.
        """
        self._expect("update")
        arrived, units = self._mask("delivered", delivered), self._units(harvested)
        if (arrived & ~self._sent).any():
            allowed = f"among the sources that sent, here {_numbers(self._sent)}"
            raise checks.refuse("delivered", _numbers(arrived), allowed)
        inflow = self._carried + units - self.system.drain
        whole = (inflow + 1e-6).floor()
        seen = self._probed, self._channel, self._sent, arrived, slot.as_arrival(self.system, whole)
        outcome = slot.advance(self.system, self.slot + 1, self._energy, self._age, *seen)
        with torch.inference_mode(self.policy.inference):
            self.policy.update(copy_of(outcome))
        self._energy, self._age, self._carried = (
            outcome.next_energy,
            outcome.next_age,
            inflow - whole,
        )
        self.slot, self._due = outcome.slot, "probe"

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
            described = content["algo"]
            if "settings" in described:  # a setting that is newer than the file has its default
                described = _describe(_rebuild(described))
            if _describe(policy) != described:
                raise ValueError(f"it holds {content['algo']}, but algo is {_describe(policy)}")
            scheduler = cls(policy, **content["arguments"])
            with torch.inference_mode(policy.inference):
                scheduler.load_state_dict({"_carried": scheduler._carried, **content["state"]})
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

    def _units(self, harvested: Iterable[int] | Mapping[int, float]) -> Tensor:
        if not isinstance(harvested, Mapping):
            return self._mask("harvested", harvested).double()
        self._mask("harvested", list(harvested))
        units = torch.zeros_like(self._carried)
        for (
            source,
            amount,
        ) in harvested.items():  # any that leaves an arrival which the model allows
            limits = (
                net + float(self.system.drain[int(source)]) for net in self.system.arrival_range
            )
            units[0, int(source)] = checks.number(f"harvested[{source}]", amount, *limits)
        return units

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


def _told(policy: Policy, **given: Array | None) -> dict[str, Any]:
    """Of the `given` facts about the rates, those that `policy` must be told."""
    needs: dict[str, Collection[str]] = {"budgets": ["budgets"], "rates": ["harvest", "channel"]}
    needed = needs.get(policy.told, [])
    for key, value in given.items():
        if key in needed and value is None:
            raise ValueError(f"{key} is missing: this algorithm must be told the {policy.told}")
        if key not in needed and value is not None:
            raise ValueError(f"{key} has no use: this algorithm is told {policy.told}")
    return {key: checks.tensor(key, given[key]).to("cpu", copy=True) for key in needed}


def _hidden(policy: Policy, **given: Array) -> dict[str, Any]:
    """The `given` facts that only a policy which is told the rates may know."""
    if policy.told == "rates":
        return {key: checks.tensor(key, value).to("cpu", copy=True) for key, value in given.items()}
    for key, value in given.items():
        if (checks.tensor(key, value) != (key == "delivery")).any():
            warnings.warn(f"{key} has no use: this algorithm is told {policy.told}", stacklevel=3)
    return {}


def _plain(value: Any) -> Any:
    """Checked arguments, as a copy in Python's own types."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return value if value is None or isinstance(value, str) else checks.tensor("", value).tolist()


def _context(
    policy: Policy,
    system: System,
    seed: int,
    run: int,
    told: Mapping[str, Any],
    constants: Mapping[str, Any],
) -> Context:
    budgets = scenario = None
    if "budgets" in told:
        budgets = checks.one_each("budgets", told["budgets"], system.N).clone()
        checks.within("budgets", budgets, 0, torch.inf)
    if "harvest" in told:
        if told["harvest"].shape != (system.T, system.N):
            allowed = f"[T, N], here {[system.T, system.N]}"
            raise checks.refuse("harvest's shape", list(told["harvest"].shape), allowed)
        scenario = Scenario(**told, **constants)
        policy.check_rates(scenario, system.device)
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
