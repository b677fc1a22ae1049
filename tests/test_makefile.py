"""The Makefile, in an empty folder, with stand-ins for Python and pip."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.specifiers import SpecifierSet

from commands import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("checkout")]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PYTHON = """#!{executable}
import pathlib, shutil, sys
program, *arguments = sys.argv
if program.endswith("pip"):
    {supported} or sys.exit("aoitorch requires a different Python")
    if {{"pytest", ".[dev]"}} & set(arguments):
        pathlib.Path(".venv/pytest").touch()
elif arguments[0] == "-c":
    sys.version_info = (3, {minor}, 0)
    exec(arguments[1])
elif arguments[:2] == ["-m", "venv"]:
    pathlib.Path(".venv/bin").mkdir(parents=True)
    shutil.copy(program, ".venv/bin/python")
    {has_pip} or sys.exit("ensurepip is not available")
    shutil.copy(program, ".venv/bin/pip")
elif arguments[:2] == ["-m", "pytest"]:
    pathlib.Path(".venv/pytest").exists() or sys.exit("No module named pytest")
"""


@pytest.fixture
def checkout(empty_folder):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, name)


def is_supported(minor):
    return f"3.{minor}" in SpecifierSet(PROJECT["requires-python"])


def make(target, minor=12, has_pip=True):
    facts = {"minor": minor, "supported": is_supported(minor), "has_pip": has_pip}
    Path("python").write_text(PYTHON.format(executable=sys.executable, **facts))
    Path("python").chmod(0o755)
    command, alone = ["make", target, "PYTHON=./python"], {"PATH": os.environ["PATH"]}
    return subprocess.run(command, env=alone, capture_output=True, text=True)


def test_gpu_check_finds_pytest_after_make_run():
    assert make("run").returncode == 0
    done = make("gpu-check")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("minor", [10, 11, 13, 14])
def test_an_unsupported_python_does_not_spoil_the_next_try(minor):
    assert (make("run", minor).returncode == 0) == is_supported(minor)
    assert make("run").returncode == 0


def test_nor_does_a_python_that_cannot_make_an_environment():
    assert make("run", has_pip=False).returncode != 0
    assert make("run").returncode == 0
