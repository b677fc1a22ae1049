"""Finding and reading the YAML files of `conf/`, and users' own."""

import codecs
import io
from pathlib import Path
from typing import Any

from aoitorch.support import checks

_PACKAGE = Path(__file__).resolve().parents[1]
# A checkout has conf/ beside the package; the wheel carries it inside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
MAX_BYTES = 2**24


def names(group: str) -> dict[str, str]:
    """The built-in options of `algo` or `env`, each with the comment on its first line."""
    files = sorted((CONF / group).glob("*.yaml"))
    return {file.stem: read_text(file).splitlines()[0].lstrip("# ") for file in files}


def is_file(name: str | Path) -> bool:
    """Whether `name` is meant as a path, and not as a built-in option."""
    return isinstance(name, Path) or str(name).lower().endswith((".yaml", ".yml"))


def locate(group: str, name: str | Path) -> Path:
    """The file behind a built-in name or a user's path."""
    if is_file(name):
        return Path(name).expanduser()
    if group == "algo" and str(name).endswith(".py"):
        wanted = f"a .yaml file beside it, with the line `_target_: {Path(name).stem}.YourClass`"
        raise checks.refuse(group, name, wanted)
    checks.choice(group, name, [*names(group), "or a .yaml file"])
    return CONF / group / f"{name}.yaml"


def read_text(file: Path) -> str:
    """A YAML file's text, in any encoding that an editor saves by default."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{file}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{file}: a YAML file may hold at most {MAX_BYTES // 2**20} MB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read(file: Path) -> dict[str, Any]:
    """A YAML file's settings, parsed as Hydra would, with `${...}` left for `resolve`."""
    import yaml
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        settings: Any = OmegaConf.to_container(OmegaConf.load(io.StringIO(read_text(file))))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{file}{line}: broken YAML: {error.problem}") from None
    except (yaml.YAMLError, OmegaConfBaseException, OSError, RecursionError) as error:
        raise ValueError(f"{file}: broken YAML: {one_line(error)}") from None
    if not isinstance(settings, dict) or not all(isinstance(key, str) for key in settings):
        raise ValueError(f"{file}: must hold `key: value` lines")
    return settings


def resolve(settings: Any) -> dict[str, Any]:
    """Plain settings, with every `${...}` filled in and no `???` left."""
    from omegaconf import OmegaConf
    from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

    try:
        config = settings if OmegaConf.is_config(settings) else OmegaConf.create(settings)
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise ValueError(f"{error.full_key} is ???, but must be given a value") from None
    except OmegaConfBaseException as error:
        raise ValueError(f"{error.full_key} has a bad ${{...}}: {one_line(error)}") from None
    return dict(plain)


def one_line(error: BaseException) -> str:
    """The first line of a library's message."""
    return next(iter(str(error).strip().splitlines()), type(error).__name__)
