import ast
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from commands import QUICK, ROOT, run, summaries

# A module may import only from the layers above its own.
LAYERS = [
    {"support"},
    {"model"},
    {"traces"},
    {"solvers"},
    {"policies"},
    {"simulation"},
    {"compiled"},
    {"catalog"},
    {"training"},
    {"evaluation", "scheduler", "gym"},
    {"report"},
    {"studies"},
    {"cli"},
    {"__init__", "__main__"},
]
HOMES = {"hydra": {"cli"}, "wandb": {"cli"}, "matplotlib": {"report", "studies"}}
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, file
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_upward():
    for file in (ROOT / "aoitorch").rglob("*.py"):
        own = file.relative_to(ROOT).parts[1].removesuffix(".py")
        for package, *inner in imports(file):
            if package == "aoitorch":
                assert inner[0] == own or DEPTH[inner[0]] < DEPTH[own], (file, inner)
            assert own in HOMES.get(package, {own}), file


@pytest.mark.slow
@pytest.mark.usefixtures("empty_folder")
def test_the_wheel_runs_without_the_checkout(tmp_path):
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT]
    subprocess.run(build, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    where = {"PYTHONPATH": str(tmp_path / "site")}
    code = "from aoitorch.catalog.presets import CONF; print(CONF)"
    assert run(program=("-c", code), env=where).stdout.strip() == str(
        tmp_path / "site/aoitorch/conf"
    )
    assert (tmp_path / "site/aoitorch/py.typed").exists()
    installed = sorted(Path("site").rglob("*"))
    where |= {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
    done = run("evaluate", "env.N=3", "engine=compiled", *QUICK, env=where)
    assert (done.returncode, done.stderr.count("compiling")) == (0, 1)
    assert [summaries("outputs")[0][key] for key in ("algo", "engine")] == ["wit_borl", "compiled"]
    assert sorted(Path("site").rglob("*")) == installed  # so that folder may be read-only


@pytest.mark.slow
@pytest.mark.usefixtures("empty_folder")
def test_compiled_code_is_kept_in_the_cache_folder(tmp_path):
    where = {"NUMBA_CACHE_DIR": "", "AOITORCH_CACHE": str(tmp_path / "cache")}
    assert run("evaluate", "algo=table", *QUICK, env=where).returncode == 0
    assert list((tmp_path / "cache").rglob("loops.play-*.nbi"))
