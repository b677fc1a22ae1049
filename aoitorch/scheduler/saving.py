"""The file that holds a scheduler, and how it names its policy."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoitorch import policies
from aoitorch.catalog.algorithms import as_policy, make_policy
from aoitorch.model.penalty import deadlines
from aoitorch.model.system import Constants
from aoitorch.policies.base import Policy
from aoitorch.policies.learned.trainable import Trainable
from aoitorch.policies.table.policy import rule_sha256
from aoitorch.support import checks
from aoitorch.support.archive import Archive

ARCHIVE = Archive("scheduler", format=6)


def describe(policy: Policy) -> dict[str, Any]:
    """What tells `policy` from any other."""
    rule = rule_sha256(policy)
    return _settings(policy) | ({"rule": rule} if rule else {})


def _settings(policy: Policy) -> dict[str, Any]:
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


def policy_for(described: Mapping[str, Any], algo: str | Path | Policy | None) -> Policy:
    """The policy that a file describes. `algo`, if it is given, must be that one."""
    policy = _rebuild(described) if algo is None else as_policy(algo)
    if "rule" in described:  # a table is known by its content, wherever its file now lies
        if rule_sha256(policy) != described["rule"]:
            raise ValueError(
                f"it played another rule than {getattr(policy, 'file', algo)} now holds: pass that "
                'one as algo=make_policy("table", file=...), or start a new Scheduler'
            )
        return policy
    newer = _newer(type(policy), described)
    if newer and isinstance(algo, str | Path):
        policy = make_policy(algo, **newer)
    if "settings" in described:  # a setting that is newer than the file is filled in
        for key, value in newer.items():
            if getattr(policy, key) != value:
                raise checks.refuse(key, getattr(policy, key), f"{value}, as when it was saved")
        described = _settings(_rebuild(described))
    given = _settings(policy)
    if "own" in described and "own" in given:  # a subclass may have inherited a newer setting
        given["own"] = {key: given["own"].get(key) for key in described["own"]}
    if "trained" in described and "trained" in given:  # likewise
        stored = dict(described["trained"])
        learn = stored.pop("learn")
        then = _settings(_rebuild({"class": described["class"], "settings": stored}))
        described = {"class": then["class"], "trained": then["settings"] | {"learn": learn}}
    if given != described:
        raise ValueError(f"it holds {described}, but algo is {given}")
    return policy


def upgrade(state: Mapping[str, Any], fresh: Mapping[str, Any]) -> Mapping[str, Any]:
    """A state in today's format, with the accounts of a `fresh` scheduler where it has none.

    Formats 1 and 2 have no back-off, and only the capped age, from which `waited` then counts on.
    Of the batteries, format 1 has only the levels. Format 3 lacks how often nodes fail to answer,
    and formats 3 and 4 the account of lost packets.
    """
    if "_age" not in state:
        return {**state, "_backoff": fresh["_backoff"] | state["_backoff"]}
    batteries = state.get("_batteries") or fresh["_batteries"] | {"level": state["_energy"]}
    kept = {"slot": state["slot"], "policy": state["policy"], "_waited": state["_age"]}
    return {**fresh, **kept, "_batteries": batteries}


def upgrade_arguments(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """Stored arguments that today's checks accept.

    A deadline past K_max never falls due, so it becomes a reachable one with a scale of 0.
    """
    N, penalty = arguments["N"], arguments.get("penalty")
    caps = checks.one_each("K_max", arguments["K_max"], N).cpu()
    due = deadlines(penalty, N)
    past = due > caps + arguments.get("age_from", Constants.age_from)
    if penalty is None or not past.any():
        return arguments
    if isinstance(penalty, Mapping):
        scale = checks.one_each("scale", penalty.get("scale", 1), N).cpu()
        penalty = {"deadline": caps.where(past, due).tolist(), "scale": (scale * ~past).tolist()}
    else:
        each = zip(penalty, caps.tolist(), past, strict=True)
        penalty = [{"deadline": cap, "scale": 0} if never else own for own, cap, never in each]
    return {**arguments, "penalty": penalty}


def _rebuild(described: Mapping[str, Any]) -> Policy:
    name = described["class"]
    kind = getattr(policies, name, None)
    if "settings" not in described or not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise ValueError(f"its {name} is trained or a class of your own, so pass it as algo")
    return checks.build(kind, described["settings"] | _newer(kind, described))


def _newer(kind: type[Policy], described: Mapping[str, Any]) -> dict[str, Any]:
    """What the settings that the file lacks were then, where that is not their default now."""
    stored = described.get("settings") or described.get("own", {})
    return kind.newer_than(stored) if issubclass(kind, Trainable) else {}
