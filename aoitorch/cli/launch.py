"""Running a job, or a sweep of jobs, under Hydra."""

import os
import shutil
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import hydra
import torch
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import env_override
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from aoitorch.catalog import presets
from aoitorch.catalog.imports import allow_imports_from
from aoitorch.catalog.scenarios import PROFILES, drop_replaced
from aoitorch.cli import arguments
from aoitorch.report import console
from aoitorch.support import files

ERROR_FILE, JOB_CONFIG = "error.txt", ".hydra/config.yaml"
QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none"]


@dataclass(frozen=True)
class Job:
    """One point of a sweep, or a single run."""

    config: dict[str, Any]  # resolved, but not yet checked
    algo: str  # the chosen option's name
    env: str
    given: frozenset[str]  # the dotted keys that the command line set
    folder: Path
    sweep: str | None  # a name that the jobs of one sweep share


@dataclass(frozen=True)
class Sweep:
    folder: Path
    jobs: list[Path]


# Checks a job, raising ValueError for a mistake, and returns the work to be done.
Prepare = Callable[[Job], Callable[[], None]]


class SweepWatcher(Callback):
    """Notes where a sweep goes. Hydra has no hook for its end that survives a failed job."""

    folders: ClassVar[list[Path]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        self.folders.append(Path(config.hydra.sweep.dir).absolute())


def launch(
    config_name: str,
    prepare: Prepare,
    command_line: Sequence[str],
    after_sweep: Callable[[Sweep], None] | None = None,
) -> int:
    """Run `conf/<config_name>.yaml` with the user's overrides, and return the exit code."""
    line = arguments.prepare(command_line)
    SweepWatcher.folders.clear()

    errors: list[Exception] = []

    def task(config: DictConfig) -> None:
        try:
            _run(prepare, config, line.code_folders)
        except Exception as error:  # kept from Hydra, which would add a line of its own
            if line.sweep:  # a worker has only a copy of `errors`
                raise
            errors.append(error)

    quiet = [each for each in QUIET if each.partition("=")[0] not in " ".join(line.overrides)]
    argv, sys.argv = sys.argv, [sys.argv[0], *line.flags, *line.overrides, *quiet]
    broken = None
    try:
        with env_override({"HYDRA_FULL_ERROR": "1"}):  # so that errors reach us, not the terminal
            hydra.main(str(presets.CONF), config_name, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise ValueError(_explain(error)) from error
    except Exception as error:
        if not _started_jobs():
            raise
        broken = error  # a worker was killed, say; what the others finished still counts
    finally:
        sys.argv = argv
    if errors:
        raise errors[0]
    if not SweepWatcher.folders:
        return 0
    sweep = Sweep(SweepWatcher.folders[-1], _started_jobs())
    failed = [job for job in sweep.jobs if (job / ERROR_FILE).exists()]
    if broken:
        console.note(f"error: the sweep was cut short: {console.describe(broken)}")
    if left := [job for job in _jobs_in(sweep.folder) if job not in sweep.jobs]:
        console.note(
            f"warning: {', '.join(map(console.short, left))}: left by an earlier sweep. They are "
            "not compared now, but `aoitorch compare` on this folder would count them"
        )
    if after_sweep:
        after_sweep(sweep)
    else:
        for job in failed:
            console.note(f"failed: {describe_failure(job)}")
    return int(bool(failed or broken))


def describe_failure(folder: Path) -> str:
    """Which job ran in `folder`, and why it left no result."""
    overrides, reason = "", "it did not finish"
    with suppress(OSError, ValueError, TypeError, AttributeError, yaml.YAMLError):
        listed = yaml.safe_load((folder / ".hydra/overrides.yaml").read_text(encoding="utf-8"))
        overrides = f" ({arguments.as_typed(listed)})"
    with suppress(OSError, ValueError):
        reason = (folder / ERROR_FILE).read_text(encoding="utf-8").partition("\n")[0]
    return f"{console.short(folder)}{overrides}: {reason}"


def show_help(command: str, about: str, config_name: str, algorithms: Sequence[str] = ()) -> int:
    """Print a command's usage, its options a line each, and its keys."""
    defaults, _, keys = presets.read_text(presets.CONF / f"{config_name}.yaml").partition("\n\n")
    scenarios = list(presets.names("env")) if "env:" in defaults else []
    print(f"usage: aoitorch {command} [-m] [key=value ...]\n\n{about}")
    for group, title, listed in ("algo", "Algorithms", algorithms), ("env", "Scenarios", scenarios):
        if listed:
            print(f"\n{title} ({group}=NAME, or {group}=FILE.yaml for your own):")
            print("\n".join(f"  {name:<13} {presets.names(group)[name]}" for name in listed))
    print("\nKeys:\n" + "\n".join(f"  {line}" for line in keys.splitlines()))
    if scenarios:
        print("  env.N, env.T, env.B, env.K_max, env.E_s, env.p, env.probes, env.weights")
        print("  env.harvest.rate, env.channel.q  # constant rates")
        print("  env.harvest.file, .column, .full_scale, .start_day; env.channel.file  # traces")
    print("\nEvery key is described in docs/configuration.md, in aoitorch's repository.")
    return 0


def _run(prepare: Prepare, config: DictConfig, code_folders: list[Path]) -> None:
    """One job, possibly in another process or on another machine."""
    state = HydraConfig.get()
    folder, in_sweep = Path(state.runtime.output_dir), state.mode == RunMode.MULTIRUN
    os.chdir(state.runtime.cwd)
    console.set_up()
    for code_folder in code_folders:
        allow_imports_from(code_folder)
    if in_sweep:
        print(f"\nJob {state.job.num}: {arguments.as_typed(_overrides())}")
        if state.runtime.choices["hydra/launcher"] != "basic":  # jobs share the cores
            torch.set_num_threads(state.launcher.get("cpus_per_task") or 1)
    work = None
    try:
        work = prepare(_job(config, folder, in_sweep))
        (folder / ERROR_FILE).unlink(missing_ok=True)
        work()
    except BrokenPipeError:  # the terminal's reader left, as `head` does; the files are sound
        raise
    except Exception as error:
        if work is None and not in_sweep:
            _remove_if_unused(folder)
            raise
        with suppress(OSError):
            details = f"{console.describe(error)}\n\n{traceback.format_exc()}"
            files.write_text(folder / ERROR_FILE, details)
        if not in_sweep:
            raise
        console.note(f"error: {console.describe(error)}")


def _job(config: DictConfig, folder: Path, in_sweep: bool) -> Job:
    state, given = HydraConfig.get(), set()
    for override in OverridesParser.create().parse_overrides(_overrides()):
        key, value = override.key_or_group, override.value()
        given |= {key, *(f"{key}.{inner}" for inner in (value if isinstance(value, dict) else ()))}
    settings = presets.resolve(config)
    for group in ("algo", "env", "wandb"):
        if not isinstance(settings.get(group, {}), dict):
            raise ValueError(f"{group} is {settings[group]!r}, but must be a group of keys")
    for role in PROFILES:
        if isinstance(profile := settings.get("env", {}).get(role), dict):
            keys = {key.split(".")[2] for key in given if key.startswith(f"env.{role}.")}
            settings["env"][role] = drop_replaced(role, profile, keys)
    sweep = Path(state.sweep.dir) if in_sweep else None
    name = f"{sweep.parent.name}/{sweep.name}" if sweep else None
    algo, env = (str(state.runtime.choices.get(group)) for group in arguments.GROUPS)
    return Job(settings, algo, env, frozenset(given), folder, name)


def _overrides() -> list[str]:
    """The running job's, with any `${...}` left as it is."""
    listed: Any = OmegaConf.to_container(HydraConfig.get().overrides.task)
    return list(listed)


def _started_jobs() -> list[Path]:
    """The job folders of the running sweep, without any that an earlier one left there."""
    with suppress(IndexError, OSError):
        folder = SweepWatcher.folders[-1]
        began = (folder / "multirun.yaml").stat().st_mtime
        return [job for job in _jobs_in(folder) if (job / JOB_CONFIG).stat().st_mtime >= began]
    return []


def _jobs_in(folder: Path) -> list[Path]:
    jobs = (file.parents[1] for file in folder.rglob(JOB_CONFIG))
    return sorted(jobs, key=lambda job: (len(job.name), job))


def _remove_if_unused(folder: Path) -> None:
    """Leave nothing behind for a mistyped command, unless the folder is the user's own."""
    chosen = any(each.startswith("hydra.run.dir") for each in HydraConfig.get().overrides.hydra)
    with suppress(OSError):
        if not chosen and [entry.name for entry in folder.iterdir()] == [".hydra"]:
            shutil.rmtree(folder)
            folder.parent.rmdir()
            folder.parents[1].rmdir()


def _explain(error: Exception) -> str:
    text = " ".join(str(error).partition("Config search path")[0].split())
    if isinstance(error, yaml.YAMLError):
        return f"broken YAML: {text}"
    if text.startswith("Ambiguous value"):
        return f"{text.partition(' 1.')[0]}: add -m to sweep, or write a list as [a,b]"
    if "hydra/launcher" in text:
        text += '. Launchers are extras: pip install ".[joblib]", ".[slurm]" or ".[ray]"'
    return f"{text}: {presets.one_line(error.__cause__)}" if error.__cause__ else text
