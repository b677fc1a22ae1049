"""From a scenario's name or file to a `Scenario`."""

from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any

from aoitorch.catalog import presets
from aoitorch.model.profiles import (
    SLOT_MINUTES,
    ConstantChannel,
    ConstantHarvest,
    Frame,
    Sinusoid,
    Steps,
)
from aoitorch.model.scenario import Rates, Scenario
from aoitorch.model.system import System
from aoitorch.support import checks
from aoitorch.support.checks import Array
from aoitorch.traces.profiles import ChannelFile, HarvestFile

# A profile is recognised by the key that only it has.
PROFILES: dict[str, dict[str, Any]] = {
    "harvest": {"rate": ConstantHarvest, "period": Sinusoid, "levels": Steps, "file": HarvestFile},
    "channel": {"q": ConstantChannel, "period": Sinusoid, "levels": Steps, "file": ChannelFile},
}


@dataclass(frozen=True)
class ScenarioSettings:
    """The keys of `env`, with the values that a scenario gets unless it states its own."""

    harvest: Mapping[str, Any]
    channel: Mapping[str, Any]
    N: int = 1
    T: int = 5000
    B: Array = 7
    K_max: Array = 10
    E_s: int = 1
    p: Array = (0.8, 0.2)
    probes: int = 1
    weights: Array | None = None
    slot_minutes: float = SLOT_MINUTES


def make_scenario(env: str | Path = "paper", **settings: Any) -> Scenario:
    """The scenario that `env=...` selects, with `settings` as its `env.*` overrides.

    A profile's keys are given as `harvest={"rate": 0.5}`, or as `**{"harvest.rate": 0.5}`.
    """
    for key in [key for key in settings if key.partition(".")[0] in PROFILES and "." in key]:
        role, _, inner = key.partition(".")
        settings[role] = {**settings.get(role, {}), inner: settings.pop(key)}
    merged = presets.resolve({"env": _merge(read_scenario(env), settings)})["env"]
    return build_scenario(_drop_all_replaced(merged, settings))


def read_scenario(env: str | Path) -> dict[str, Any]:
    """A scenario file's settings. With `defaults: [name]` it starts from a built-in one."""
    file = presets.locate("env", env)
    settings = presets.read(file)
    bases = settings.pop("defaults", [])
    for base in bases if isinstance(bases, list) else [bases]:
        if base != "_self_":
            with checks.under(f"{file}: env"):
                base = checks.choice("defaults", base, presets.names("env"))
            settings = override(read_scenario(base), settings)
    return settings


def override(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`. A profile's keys are changed one by one."""
    return _drop_all_replaced(_merge(settings, changes), changes)


def drop_replaced(role: str, profile: Mapping[str, Any], given: Collection[str]) -> dict[str, Any]:
    """Where the `given` keys select another kind of profile, forget the old kind's keys."""
    marks = [key for key in PROFILES[role] if key in profile]
    replaced = len(marks) > 1 and any(mark in given for mark in marks)
    return {key: value for key, value in profile.items() if key in given or not replaced}


def build_scenario(settings: Mapping[str, Any]) -> Scenario:
    """Check the keys of `env`, and work out the rates."""
    with checks.under("env"):
        env = checks.build(ScenarioSettings, settings)
        constants = (env.p, env.B, env.K_max, env.E_s, env.probes, env.weights)
        system = System.of(env.N, checks.integer("T", env.T), *constants)
        minutes = checks.positive("slot_minutes", env.slot_minutes)
        frame = Frame(int(env.T), system.N, system.p, minutes)
        harvest = _rates("harvest", env.harvest, frame)
        return Scenario(harvest, _rates("channel", env.channel, frame), *constants)


def with_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Valid `settings` and the defaults that they leave in force."""
    full = _defaults(ScenarioSettings) | dict(settings)
    return full | {role: _defaults(_kind(role, full[role])) | full[role] for role in PROFILES}


def _merge(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**settings, **changes}
    for role in PROFILES:
        old, new = settings.get(role), changes.get(role)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            merged[role] = {**old, **new}
    return merged


def _drop_all_replaced(merged: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = [role for role in PROFILES if isinstance(changes.get(role), Mapping)]
    return merged | {role: drop_replaced(role, merged[role], changes[role]) for role in changed}


def _rates(role: str, settings: Mapping[str, Any], frame: Frame) -> Rates:
    kind = _kind(role, settings)
    with checks.under(role):
        rates: Rates = getattr(checks.build(kind, settings), role)(frame)
    return rates


def _kind(role: str, settings: object) -> Any:
    kinds = PROFILES[role]
    if isinstance(settings, Mapping):
        marks = [key for key in kinds if key in settings]
        if len(marks) == 1:
            return kinds[marks[0]]
        with checks.under(role):
            keys = dict.fromkeys(each.name for kind in kinds.values() for each in fields(kind))
            checks.known_keys(settings, keys)
    raise checks.refuse(
        role, settings, f"a mapping with exactly one of the keys {', '.join(kinds)}"
    )


def _defaults(kind: Any) -> dict[str, Any]:
    return {each.name: each.default for each in fields(kind) if each.default is not MISSING}
