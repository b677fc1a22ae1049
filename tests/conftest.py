import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

os.environ["WANDB_ERROR_REPORTING"] = "false"
os.environ["OMP_NUM_THREADS"] = "1"  # for the commands that tests start
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache")  # compile once
torch.set_num_threads(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """No test reads or writes the user's cache of references."""
    monkeypatch.setenv("AOITORCH_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Work in a new folder, as a user would."""
    monkeypatch.chdir(tmp_path)
