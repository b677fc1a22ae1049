"""What the jobs of a sweep need to know of each other, wherever each of them runs."""

import json
import shutil
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.override_parser.types import Glob
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from aoitorch.catalog import algorithms, presets
from aoitorch.cli import arguments
from aoitorch.cli.arguments import CommandLine
from aoitorch.support import files

OPEN_GROUPS = ("algo.", "env.", "train.")  # their YAML files need not list every key


class SweepWatcher(Callback):
    """Notes where a sweep goes. Hydra has no hook for its end that survives a failed job."""

    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        SweepWatcher.folder = Path(config.hydra.sweep.dir).absolute()
        _declare_params(config)


def _declare_params(config: DictConfig) -> None:
    """Let `hydra.sweeper.params` name a key whose default lives in a class, such as `algo.V`.

    Hydra sets only keys that exist, and applies `hydra.overrides.hydra` before each job's own.
    A `++` in the parameter's name would do too, but would show in the sweeper's results.
    """
    for key in map(str, config.hydra.sweeper.get("params") or ()):
        # A group exists already, and null would drop the keys that a job's value leaves alone.
        if key.startswith(OPEN_GROUPS) and not OmegaConf.is_dict(OmegaConf.select(config, key)):
            with read_write(config.hydra.overrides.hydra):
                config.hydra.overrides.hydra.append(f"++{key}=null")


@dataclass(frozen=True)
class Entry:
    """How one job stands."""

    folder: str
    overrides: str
    problem: str | None  # None once it has finished


@dataclass(frozen=True)
class Ledger:
    """A hidden folder in the sweep's own, where each job says how it stands."""

    name: str = field(default_factory=lambda: f".jobs-{uuid.uuid4().hex}")

    def write(self, sweep: Path, number: int, entry: Entry) -> None:
        (sweep / self.name).mkdir(parents=True, exist_ok=True)
        files.write_text(sweep / self.name / f"{number}.json", json.dumps(asdict(entry)))

    def collect(self, sweep: Path) -> list[Entry]:
        """Read the entries in the order of their jobs, and remove the ledger."""
        written = sorted((sweep / self.name).glob("*.json"), key=lambda file: int(file.stem))
        entries = [Entry(**json.loads(file.read_bytes())) for file in written]
        shutil.rmtree(sweep / self.name, ignore_errors=True)
        return entries


def foreign_keys(algo: str, settings: Mapping[str, Any], line: CommandLine) -> list[str]:
    """The keys of `settings` that `algo` lacks, and that another algorithm of the sweep has."""
    swept = _swept(line).get("algo", [])
    if algo not in swept:
        return []

    def takes(name: str, key: str) -> bool:
        own = presets.read(line.file_of("algo", name))
        if key == "window" and (settings if name == algo else own).get("windowing") == "exp3p":
            return False  # BORL shares its class with the fixed-window learners, but picks its own
        try:
            return algorithms.takes(own, key, line.code_folders(name))
        except ValueError:  # its own jobs will say what is wrong with it
            return name == algo

    lacking = [key for key in settings if not takes(algo, key)]
    return [key for key in lacking if any(takes(name, key) for name in swept)]


def is_repeat(keys: Sequence[str], overrides: Sequence[str], line: CommandLine) -> bool:
    """Whether another job of a grid differs from this one in `algo`'s `keys` alone, and runs."""
    values = {each.key_or_group: each.input_line for each in arguments.parse(overrides)}
    return any(
        str(values[key]).partition("=")[2] != swept[0]
        for key, swept in _swept(line).items()
        if key.removeprefix("algo.").partition(".")[0] in keys and key.startswith("algo.")
    )


def _swept(line: CommandLine) -> dict[str, list[str]]:
    """The values that the command line lists for each key that it sweeps."""
    swept = {}
    for override in arguments.parse(line.overrides):
        key, value = override.key_or_group, override.value()
        if isinstance(value, Glob):
            swept[key] = value.filter(list(presets.names(key)))
        elif override.is_sweep_override() and override.is_discrete_sweep():
            texts = list(override.sweep_string_iterator())
            swept[key] = [text.strip("'") for text in texts] if key == "algo" else texts
            if getattr(value, "shuffle", False):  # every job must see the same first value
                swept[key].sort()
    return swept
