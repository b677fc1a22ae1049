"""The real measurement files through `evaluate.py`."""

import hashlib
import subprocess
import sys
from pathlib import Path

import pytest

EVALUATE = Path(__file__).resolve().parents[2] / "evaluate.py"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "name", "keys", "column"),
    [
        ("harvest", "test_read_psm3.csv", [], "GHI"),
        ("harvest", "midc_20181014.txt", ["env.T=144"], "Global PSP [W/m^2]"),
        ("harvest", "surfrad-slv16001.dat", ["env.harvest.repeat=true"], "ghi"),
        (
            "channel",
            "grenoble.k7.gz",
            ["env.T=287", "env.channel.src=0", "env.channel.dst=42"],
            "pdr (0 to 42)",
        ),
    ],
)
def test_a_run_reports_what_it_read(measured, tmp_path, role, name, keys, column):
    path = measured / name
    keys = ["env=solar", "algo=greedy", f"env.{role}.file='{path}'", *keys]
    command = [sys.executable, EVALUATE, *keys, "reference=none", "wandb.mode=disabled"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"Read {column!r} from {path}" in done.stdout + done.stderr
    (summary,) = tmp_path.rglob("summary.json")
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert digest in summary.read_text()
    assert summary.with_name("trace.png").exists()
