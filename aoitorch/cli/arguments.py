"""Preparing a command line for Hydra, so that what users naturally type works."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from aoitorch.catalog import presets
from aoitorch.catalog.scenarios import read_scenario

GROUPS = ("algo", "env")
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


class Parser(argparse.ArgumentParser):
    """A mistake is a ValueError, like any other."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see --help)")


@dataclass
class CommandLine:
    """`flags + overrides` is what Hydra gets."""

    flags: list[str]
    sweep: bool
    code_folders: list[Path]  # where a `_target_` may be
    overrides: list[str] = field(default_factory=list)


def prepare(arguments: Sequence[str]) -> CommandLine:
    """Flags may stand anywhere, and values need no quotes that the shell did not need."""
    parser = Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("-m", "--multirun", action="store_true")
    for long, brief in (
        ("config-dir", "cd"),
        ("config-name", "cn"),
        ("cfg", "c"),
        ("package", "p"),
    ):
        parser.add_argument(f"--{long}", f"-{brief}")
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("--info", "-i", nargs="?", const="all")
    parser.add_argument("overrides", nargs="*")
    parsed = vars(parser.parse_intermixed_args(arguments))
    overrides = parsed.pop("overrides")
    flags = [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")
        for key, value in parsed.items()
        if value
    ]
    line = CommandLine(flags, parsed["multirun"], [Path.cwd()])
    if parsed["config_dir"]:
        folder = Path(parsed["config_dir"]).absolute()
        _check_config_dir(folder)
        line.code_folders += [folder, folder / "algo", folder.parent]
    line.overrides = [part for each in overrides for part in _replacing(_rewrite(each, line))]
    return line


def as_typed(overrides: Sequence[str]) -> str:
    """A job's overrides, without what `prepare` added."""
    plain = (override.lstrip("+") for override in overrides)
    return " ".join({override.partition("=")[0]: override for override in plain}.values())


def _replacing(override: str) -> list[str]:
    """Hydra would merge a list with a profile's `{first, last}`, and fail: clear that first."""
    if found := re.match(r"\+\+(env\.(?:harvest|channel)\.\w+)=[\[{]", override):
        return [f"++{found[1]}=null", override.lstrip("+")]
    return [override]


def _check_config_dir(folder: Path) -> None:
    if not folder.is_dir():
        raise ValueError(f"--config-dir {folder} is not a folder")
    for group in GROUPS:
        for name in presets.names(group):
            if (file := folder / group / f"{name}.yaml").exists():
                raise ValueError(
                    f"{file} has the name of a built-in {group}, which Hydra would use instead: "
                    "rename it"
                )


def _rewrite(override: str, line: CommandLine) -> str:
    key, equals, value = override.partition("=")
    if key.startswith("~"):
        return override
    if not equals:
        raise ValueError(f"{override!r} is not an override: write key=value, such as env.N=3")
    if key in GROUPS and "(" not in value:  # glob(...) is Hydra's to expand
        return f"{key}={','.join(_option(key, name, line) for name in _split(value))}"
    if key in FOLDER_KEYS and not value.startswith("$"):
        return f"{key}={_quote(str(Path(_unquote(value)).expanduser().absolute()))}"
    name = key.lstrip("+")
    if name.split(".")[0] != "hydra" and name not in GROUPS and "/" not in name:
        key = f"++{name}"  # defaults live in the classes, whose signatures then check every key
    if not _parses(f"{key}={value}"):
        pieces = _split(value) if line.sweep else [value]
        value = value if value.startswith(("[", "{", "$")) else ",".join(map(_quote, pieces))
        if not _parses(f"{key}={value}"):
            raise ValueError(f"{override!r} cannot be read: check its key, brackets and quotes")
    return f"{key}={value}"


def _option(group: str, name: str, line: CommandLine) -> str:
    """The name by which Hydra knows a built-in option or a user's YAML file."""
    if not presets.is_file(name):
        if not any((folder / group / f"{name}.yaml").exists() for folder in line.code_folders[1:]):
            presets.locate(group, name)
        return _quote(name) if not _parses(f"{group}={name}") else name
    file = presets.locate(group, name).absolute()
    node = read_scenario(file) if group == "env" else presets.read(file)
    store, name = ConfigStore.instance(), re.sub(r"[,=/'\"\\${}]", "_", file.stem)
    taken = store.repo.get(group, {})
    while name in presets.names(group) or f"{name}.yaml" in taken:
        name += "_file"
    store.store(group=group, name=name, node=node)
    line.code_folders.append(file.parent)
    return name if _parses(f"{group}={name}") and name[0].isalpha() else _quote(name)


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def _split(value: str) -> list[str]:
    return [_unquote(piece) for piece in re.findall(r"""'[^']*'|"[^"]*"|[^,]+""", value)] or [""]


def _unquote(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def _quote(value: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), value) + "'"
