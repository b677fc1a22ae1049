"""Finding and reading the YAML files of `conf/`, and users' own."""

import math
import re
from collections import defaultdict
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from aoitorch.support import checks

_PACKAGE = Path(__file__).resolve().parents[1]
# A checkout has conf/ beside the package; the wheel carries it inside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
MAX_BYTES = 2**24
# With its aliases written out, a file may hold this many values, or one for each character.
MAX_EXPANDED = 50_000
MAX_REFERENCES = 5000  # that the ${...} under one key may take to fill in
# What editors save by default. The last takes any bytes, so no comment makes a file unreadable.
ENCODINGS = ["utf_8", "utf_16", "cp1252", "cp437"]


def names(group: str) -> dict[str, str]:
    """The built-in options of `algo` or `env`, each with the comment on its first line."""
    files = sorted((CONF / group).glob("*.yaml"))
    return {file.stem: file.read_text("utf-8").splitlines()[0].lstrip("# ") for file in files}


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
    from charset_normalizer import from_bytes

    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{file}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{file}: a YAML file may hold at most {MAX_BYTES // 2**20} MB")
    readings = from_bytes(data, threshold=math.inf, cp_isolation=ENCODINGS)
    # Its own ranking would misread a short UTF-8 file that is rich in symbols.
    return str(min(readings, key=lambda reading: ENCODINGS.index(reading.encoding)))


def read(file: Path) -> dict[str, Any]:
    """A YAML file's settings, with `${...}` left for `resolve`."""
    settings = {} if (content := load(file)) is None else content
    if not isinstance(settings, dict) or not all(isinstance(key, str) for key in settings):
        raise ValueError(f"{file}: must hold `key: value` lines")
    return settings


def load(file: Path) -> Any:
    """Whatever a YAML file holds. Aliases that multiply its size are refused."""
    import yaml

    text = read_text(file)
    try:
        loader = _loader()(text)
        if (root := loader.get_single_node()) is None:
            return None
        if _expanded_size(root) > (most := max(MAX_EXPANDED, len(text))):
            raise ValueError(
                f"{file}: its aliases (*name) expand to more than {most:,} values: use fewer"
            )
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = ". Replace its no-break spaces with plain ones" * ("\xa0" in text)
        raise ValueError(f"{file}{line}: broken YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{file}: broken YAML: {one_line(error)}") from None


def resolve(settings: Any) -> dict[str, Any]:
    """Plain settings, with every `${...}` filled in and no `???` left."""
    from omegaconf import OmegaConf
    from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

    try:
        if not OmegaConf.is_config(settings):
            if not _has_blanks(settings):  # OmegaConf is slow on a list for many sources
                return dict(settings)
            settings = OmegaConf.create(settings, flags={"allow_objects": True})
        _require_few_references(OmegaConf.to_container(settings))
        plain: Any = OmegaConf.to_container(settings, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise ValueError(f"{error.full_key} is ???, but must be given a value") from None
    except OmegaConfBaseException as error:
        raise ValueError(f"{error.full_key} has a bad ${{...}}: {one_line(error)}") from None
    return dict(plain)


def one_line(error: BaseException) -> str:
    """The first line of a library's message."""
    return next(iter(str(error).strip().splitlines()), type(error).__name__)


def _expanded_size(root: Any) -> int:
    """The values under a YAML node. An alias inside its own anchor is a RecursionError."""

    @cache
    def size(node: Any) -> int:
        if node.id == "scalar":
            return 1 + len(node.value) // 100
        inner = chain.from_iterable(node.value) if node.id == "mapping" else node.value
        return 1 + sum(map(size, inner))

    return size(root)


def _require_few_references(settings: Any) -> None:
    """Refuse `${...}` that refer to others so often that filling them in would never end."""
    named: dict[str, list[str]] = defaultdict(list)  # the keys that a key's value refers to

    def note(value: Any, keys: tuple[str, ...]) -> None:
        if isinstance(value, dict | list):
            for key, each in value.items() if isinstance(value, dict) else enumerate(value):
                note(each, (*keys, str(key)))
        elif isinstance(value, str):
            for key in keys:
                named[key] += re.findall(r"(\w*)]?\s*}", value.partition("${")[2])

    def count(key: str) -> int:
        if key not in counts:
            counts[key] = 0  # OmegaConf itself reports a circle
            counts[key] = sum(1 + count(other) for other in named.get(key, ()))
        return counts[key]

    counts: dict[str, int] = {}
    note(settings, ())
    if (key := max(named, key=count, default=None)) and count(key) > MAX_REFERENCES:
        raise ValueError(
            f"the ${{...}} in {key} expand to over {MAX_REFERENCES:,} references: use fewer"
        )


def _has_blanks(value: object) -> bool:
    """Whether there is a `${...}` or a `???` anywhere in `value`."""
    if isinstance(value, dict | list):
        return any(map(_has_blanks, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and ("${" in value or value == "???")


def _loader() -> Any:
    """Hydra's YAML loader, without the octal and base-60 numbers of YAML 1.1."""
    from omegaconf._utils import get_yaml_loader

    def whole(loader: Any, node: Any) -> Any:
        if re.fullmatch(r"[-+]?[0-9][0-9_]*", node.value):
            return int(node.value.replace("_", ""))
        return node.value if ":" in node.value else loader.construct_yaml_int(node)

    def real(loader: Any, node: Any) -> Any:
        return node.value if ":" in node.value else loader.construct_yaml_float(node)

    loader = get_yaml_loader()
    loader.add_implicit_resolver("tag:yaml.org,2002:int", re.compile(r"^0[0-9]+$"), ["0"])
    loader.add_constructor("tag:yaml.org,2002:int", whole)
    loader.add_constructor("tag:yaml.org,2002:float", real)
    return loader
