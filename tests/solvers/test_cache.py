import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

from aoitorch import Scenario, make_scenario
from aoitorch.solvers import cache

SCENARIO = make_scenario("paper", T=8)


def ask(value, scenario=SCENARIO):
    return cache.cached("test", scenario, lambda: torch.tensor(value, dtype=torch.float64)).item()


def entries():
    return list(Path(os.environ["AOITORCH_CACHE"]).iterdir())


def test_it_is_keyed_by_content():
    assert ask(1.5) == 1.5
    assert ask(2.5, Scenario(SCENARIO.harvest, SCENARIO.channel, [0.8, 0.2], 7, 10)) == 1.5
    assert ask(2.5, make_scenario("paper", T=8, B=6)) == 2.5


@pytest.mark.parametrize("damage", [b"", b"\xff\x00", b"1.5", None])
def test_a_damaged_entry_is_recomputed(damage):
    ask(1.5)
    (entry,) = entries()
    other_number = entry.read_bytes().replace(*(np.float64(x).tobytes() for x in (1.5, 7.5)))
    entry.write_bytes(other_number if damage is None else damage)
    assert ask(2.5) == 2.5
    assert ask(3.5) == 2.5


def test_an_entry_appears_only_once_it_is_whole(monkeypatch):
    visible = []
    monkeypatch.setattr(os, "fsync", lambda _: visible.append([e.name[0] for e in entries()]))
    ask(1.5)
    assert visible == [["."]]  # when the last byte reached the disk, there was only a hidden file
    assert [entry.name[:4] for entry in entries()] == ["test"]


def test_parallel_writers():
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(ask, [1.5] * 64)) == {1.5}
    assert len(entries()) == 1


def test_it_works_without_a_place_to_write(monkeypatch):
    monkeypatch.setenv("AOITORCH_CACHE", "/dev/null/cache")
    assert ask(1.5) == 1.5
