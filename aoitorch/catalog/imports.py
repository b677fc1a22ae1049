"""Importing the Python file that a `_target_` names, from the folder of its own YAML file."""

import importlib
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType


def allow_imports_from(folder: Path) -> None:
    """Let later imports, such as those inside a policy's methods, find the files in `folder`."""
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))


def import_from(folders: Sequence[Path], name: str) -> ModuleType:
    """The module `name`, looked for in `folders` first.

    Python keeps one module for each name, but two folders may each have a `policy.py` and its
    helpers. So the other folder's modules are set aside during the import, and then put back.
    """
    if not folders or _is_library(name):
        return importlib.import_module(name)
    for folder in folders:
        allow_imports_from(folder)
    usual, sys.path = sys.path, [*(str(folder.resolve()) for folder in folders), *sys.path]
    namesakes = {each: sys.modules.pop(each) for each in list(sys.modules) if _is_shadowed(each)}
    try:
        return importlib.import_module(name)
    finally:
        sys.path = usual
        sys.modules.update(namesakes)


def _is_shadowed(name: str) -> bool:
    """Whether importing `name` afresh would find another file than the one that is loaded."""
    loaded = _file_of(name)
    if not loaded or _is_library(name):
        return False
    stem = name.replace(".", "/")
    files = (Path(top, stem + end) for top in sys.path for end in ("/__init__.py", ".py"))
    found = next((file for file in files if file.is_file()), None)
    return found is not None and found.resolve() != Path(loaded).resolve()


def _is_library(name: str) -> bool:
    package = name.partition(".")[0]
    installed = any(mark in _file_of(name) for mark in ("site-packages", "dist-packages"))
    return installed or package in sys.stdlib_module_names or package in ("aoitorch", "__main__")


def _file_of(name: str) -> str:
    spec = getattr(sys.modules.get(name), "__spec__", None)
    return str(getattr(spec, "origin", None) or "")
