"""From `env.source` to a `Source`. It is a YAML file with a `_target_`, as for a policy."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoitorch.catalog import presets
from aoitorch.catalog.imports import find_target, imports_from
from aoitorch.model.source import Source
from aoitorch.support import checks


def as_group(source: object) -> object:
    """A file's name as the group `{file: name}`, so that its other keys can be set one by one."""
    return {"file": str(source)} if isinstance(source, str | Path) else source


def with_file_settings(source: object) -> object:
    """`env.source` with the settings of its file, so that a summary records them."""
    source = as_group(source)
    if not isinstance(source, Mapping) or "file" not in source:
        return source
    if not presets.is_file(source["file"]):
        wanted = "a .yaml file with a line such as `_target_: my_file.MySource`"
        raise checks.refuse("source", source["file"], wanted)
    return presets.resolve(presets.read(Path(source["file"]).expanduser()) | dict(source))


def build_source(source: Any) -> Source | None:
    """The source that `env.source` describes. Its class is looked for beside its file first."""
    settings = with_file_settings(source)
    if not isinstance(settings, Mapping):
        return settings  # type: ignore[return-value]  # which `Scenario` checks
    arguments = {key: value for key, value in settings.items() if key not in ("file", "_target_")}
    folders = [Path(settings.get("file", "here")).expanduser().parent, Path.cwd()]
    with checks.under("source"):
        kind = find_target(settings.get("_target_"), folders, "my_file.MySource")
        if not inspect.isclass(kind) or not issubclass(kind, Source):
            raise checks.refuse("_target_", settings["_target_"], "a subclass of aoitorch.Source")
        with imports_from(folders, kind.__module__):
            return checks.build(kind, arguments)
