"""From an algorithm's name or file to a `Policy`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from aoitorch.catalog import presets
from aoitorch.catalog.imports import find_target, imports_from, note_folders
from aoitorch.policies import DQN, Policy, Trainable
from aoitorch.support import checks


def make_policy(algo: str | Path, **settings: Any) -> Policy:
    """The policy that `algo=...` selects, with `settings` as its `algo.*` overrides."""
    file = presets.locate("algo", algo)
    merged = presets.resolve({"algo": presets.read(file) | settings})["algo"]
    return build_policy(merged, [file.parent] if presets.is_file(algo) else [])


def as_policy(algo: object) -> Policy:
    """A `Policy` as it is, or the one that a name or file selects."""
    if isinstance(algo, str | Path):
        return make_policy(algo)
    if not isinstance(algo, Policy):
        raise checks.refuse(
            "algo", algo, "an algorithm's name, a YAML file or an instance of Policy"
        )
    return algo


def build_policy(settings: Mapping[str, Any], folders: Sequence[Path] = ()) -> Policy:
    """Call `_target_` with the other settings. Its file is looked for in `folders` first."""
    with checks.under("algo"):
        arguments = {key: value for key, value in settings.items() if key != "_target_"}
        target = _target(settings, folders)
        with imports_from(folders, settings["_target_"].rpartition(".")[0]):
            policy = checks.build(target, arguments)
        if not isinstance(policy, Policy):
            raise checks.refuse("_target_", settings["_target_"], "a subclass of aoitorch.Policy")
    note_folders(policy, folders)
    return policy


def with_defaults(settings: Mapping[str, Any], folders: Sequence[Path] = ()) -> dict[str, Any]:
    """`settings` and the defaults that they leave in force, which live in the policy's class."""
    with checks.under("algo"):
        target = _target(settings, folders)
    parameters = inspect.signature(target).parameters.values()
    plain = (bool, int, float, str, tuple, list, type(None))
    defaults = {p.name: p.default for p in parameters if isinstance(p.default, plain)}
    full = dict(settings) | {key: value for key, value in defaults.items() if key not in settings}
    if isinstance(target, type) and issubclass(target, DQN):  # its defaults depend on `shared`
        policy = build_policy(settings, folders)
        full |= {key: getattr(policy, key) for key, value in full.items() if value is None}
    return full


def from_storage(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A built-in algorithm's stored settings, with those that came later as they were then."""
    kind = _target(settings, ())
    if isinstance(kind, type) and issubclass(kind, Trainable):
        settings = {**settings, **kind.newer_than(settings)}
    return with_defaults(settings)


def takes(settings: Mapping[str, Any], key: str, folders: Sequence[Path] = ()) -> bool:
    """Whether the algorithm that `settings` describe has the setting `key`."""
    with checks.under("algo"):
        parameters = inspect.signature(_target(settings, folders)).parameters.values()
    return key in settings or any(p.name == key or p.kind is p.VAR_KEYWORD for p in parameters)


def _target(settings: Mapping[str, Any], folders: Sequence[Path]) -> Callable[..., object]:
    target = settings.get("_target_")
    found: Callable[..., object] = find_target(target, folders, "my_file.MyPolicy")
    if not callable(found):
        raise checks.refuse("_target_", target, "a subclass of aoitorch.Policy")
    if inspect.isabstract(found):
        raise checks.refuse("_target_", target, "a Policy that defines both probe and sample")
    return found
